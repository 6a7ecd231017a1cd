"""Flow logs. One that is read is also analysed."""

import edfio

from lungwatch.api.flow_pattern import analyze_flow
from tests.flow_data import edf_bytes, quiet_breathing
from tests.fuzz.mutation import mutated_fields, mutated_text
from tests.fuzz.targets import Target

_FLOW = quiet_breathing(8).round(2)
_EDF_FIELDS = ["0", "1", "-1", "2", "9999", "99999999", "1e308", "-1e308", "1e-308", "1e-9", "nan"]
_EDF_FIELDS += ["inf", "0.00001", "", "EDF+D", "EDF+C", "EDF Annotations", "\xff"]


def _rows(form, step=5):
    rows = (form.format(t=n / 50, ms=20 * n, f=x) for n, x in enumerate(_FLOW))
    return "\n".join(list(rows)[::step]) + "\n"


def _target(scratch, seeds, mutate=mutated_text):
    def run(data):
        (scratch / "flow").write_bytes(data)
        analyze_flow(scratch / "flow")

    return Target([x if isinstance(x, bytes) else x.encode() for x in seeds], run, mutate)


def table(scratch):
    seeds = [
        "time_s,flow_l_min\n" + _rows("{t},{f}"),
        "Zeit;Fluss\nms;L/min\n" + _rows("{ms};{f}").replace(".", ","),
        "time_s,Volume (mL)\n" + _rows("{t},{f}"),
        "time_ms;Flow (mL/s)\n" + _rows("{ms:,};{f}"),
        "Sampling rate: 10 Hz\nFlow (L/min)\n" + _rows("{f}"),
        "# interval = 100 ms\nFlow (L/min)\n" + _rows("{f}"),
        "Time  Flow (L/min)\n" + _rows("{t}  {f}") + "End of data\n",
        "time,flow L/min\n" + _rows("23:59:{t:05.2f},{f}"),
        "timestamp\tflow L/min\n" + _rows("2026-03-01T22:00:{t:06.3f}\t{f}"),
    ]
    longer = quiet_breathing(12).round(2)[::5]  # enough for a model of its pattern
    seeds.append("time_s,flow_l_min\n" + "".join(f"{n / 10},{x}\n" for n, x in enumerate(longer)))
    return _target(scratch, seeds)


def labchart(scratch):
    header = "Interval=\t0.1 s\nChannelTitle=\tFlow\tP\nRange=\t10 V\t2 V\nUnitName=\tL/min\t*\n"
    block = header + _rows("{t}\t{f}\t0").replace("\t0\n", "\t0\t#* inspiration\n", 3)
    return _target(scratch, [block, block * 2])


def pb840(scratch):
    breath = "BS, S:{},\n" + _rows("{f}, 5.0", 1) + "BE\n"
    return _target(scratch, ["2131-07-04-09-55-20.72\n" + breath.format(7) + breath.format(9)])


def edf(scratch):
    signal = edfio.EdfSignal(_FLOW, 50, label="Flow", physical_dimension="L/min")
    notes = [edfio.EdfAnnotation(1, None, "cough")]
    seeds = [edfio.Edf([signal]).to_bytes(), edfio.Edf([signal], annotations=notes).to_bytes()]
    fields = ("RespFlow", "l/min", -128, 127, -128, 127, len(_FLOW), "#1")
    seeds.append(edf_bytes([fields], [_FLOW.astype("i1").tobytes()], "1", record_s=8))
    seeds.append(seeds[1].replace(b"EDF+C", b"EDF+D").replace(b"+7\x14", b"+9\x14"))
    values = [each.encode("latin-1").ljust(8) for each in _EDF_FIELDS]
    return _target(
        scratch, seeds, lambda data, random: mutated_fields(data, random, 768, 4, values)
    )
