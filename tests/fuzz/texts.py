"""What people type: label files, patient lists and configuration files."""

from pathlib import Path

from lungwatch.files.settings import read_settings
from lungwatch_device.config.device import read_config
from lungwatch_host.clinic.patient_lists.sheet import read_sheet
from lungwatch_host.folder.config import ClinicConfig
from lungwatch_host.ml.corpus.reading import read_corpus
from tests.fuzz.mutation import mutated_json, mutated_text
from tests.fuzz.targets import Target
from tests.samples import NOW_S, recording_file

_FORMATS = Path(__file__).parents[1] / "formats"
_LABELS = {
    "a.txt": "0.5\t1.5\tinspiration\n\\\t100\t400\n1.5\t2.5\texpiration wheeze\n2\t2\tcrackle\n",
    "101_1b1_Al_sc_Meditron.txt": "0.036\t0.579\t0\t0\n0.579\t2.45\t1\t1\n",
    "b_label.txt": "I 00:00:01.500 00:00:02.457\nWheeze 00:00:01.6 00:00:02.0\n",
    "c_events.csv": "start,end,label\n0.5,1.5,wheeze\n",
    "1_2.0_0_p1_3.json": '{"record_annotation":"CAS","event_annotation":'
    '[{"start":"10","end":900,"type":"Wheeze"}]}',
}


def labels(scratch):
    for name in _LABELS:
        stem = Path(name).stem.removesuffix("_label").removesuffix("_events")
        recording_file(scratch / f"{stem}.wav", duration_s=3)

    def run(data):
        for name in _LABELS:
            (scratch / name).write_bytes(data)
        read_corpus(scratch)

    return Target([each.encode() for each in _LABELS.values()], run, mutated_json)


def patients(_):
    seeds = [
        b"Name,DOB,MRN,Phone,Device\nA B,1960-03-25,7,0123,pi\nC D,25/03/1961,8,,\n",
        b'Ward 3\n\nFirst name;Surname;Born\n"A";B;3 March 60\nC;D;19600325\nE;F;20000\n',
    ]
    return Target(seeds, lambda data: read_sheet(data, "", NOW_S), mutated_text)


def configuration(scratch):
    def run(data):
        (path := scratch / "a.toml").write_bytes(data)
        return read_config(path) if b"device_id" in data else read_settings(path, ClinicConfig)

    names = ("v1/clinic.toml", "v1/every_key/device.toml", "v4/device.toml")
    return Target([(_FORMATS / each).read_bytes() for each in names], run, mutated_text)
