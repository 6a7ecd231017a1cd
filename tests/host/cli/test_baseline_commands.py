import time
from dataclasses import replace

import pytest
from matplotlib.image import imread

import lungwatch
from lungwatch.baseline.placement import Placement
from lungwatch.files.model_file import default_model
from lungwatch.files.sound.reader import read_recording
from lungwatch.pipeline import examine
from lungwatch_host.worker.ingest import ingest
from tests.processes import in_process, run_in_process
from tests.samples import UNUSABLE, moment, reading_message, recording_file, status_message

BACK = Placement("left back", "bell")


@pytest.fixture(autouse=True)
def in_a_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(scope="module")
def week(tmp_path_factory):
    """The fourth day is wheezy."""
    folder = tmp_path_factory.mktemp("week")
    return [recording_file(folder / f"{n}.wav", n, wheeze=0.6 * (n == 4)) for n in range(1, 7)]


@pytest.fixture
def measured(clinic, assign, week):
    """Readings 1 to 6 are the week, 7 failed, and 8 is of another site."""
    now_s = time.time()
    assignment = assign(started_s=now_s - 20 * 86400)
    heard = [examine(read_recording(each), default_model()) for each in week]
    fields = [{"report": each.report, "profile": each.profile, "placement": BACK} for each in heard]
    fields += [
        {"report": UNUSABLE, "placement": BACK},
        fields[0] | {"placement": Placement("front")},
    ]
    fields[6]["report"] = replace(UNUSABLE, model_version=default_model().version)
    messages = [
        reading_message(
            assignment, sequence=n, taken=moment(unix_time_s=now_s - (9 - n) * 86400), **each
        )
        for n, each in enumerate(fields, 1)
    ]
    ingest(clinic.database, messages, now_s)
    return assignment


def baseline(*arguments):
    return run_in_process("baseline", *arguments)


def test_enrol_names_what_it_left_out_and_show_draws_the_rest(week):
    days = [f"--day=2026-03-0{n}" for n in range(1, 7)]
    options = ["--site", "Left  Back", "--prototype", f"_$worse={week[3]}", *days]
    result = run_in_process("enrol", *week, *options)
    assert f"{week[3]}: left out: wheeze in" in result.stderr
    assert "established: 5 recordings from 5 days" in result.stdout
    text = in_process("baseline", "show", "baseline.json", "--plot", "b.png")
    expected = (
        "(simulated)",
        "2026-03-01 to 2026-03-06",
        "site left back",
        "5 normal",
        "number 4: wheeze",
        "_$worse: 1 recording",
        "Peak flow    not measured",
    )
    assert [words for words in expected if words not in text] == []
    assert imread("b.png").shape[:2] == (420, 1100)
    assert "nearer to this patient's _$worse sound" in in_process(
        "analyze", week[3], "--baseline", "baseline.json"
    )


def test_a_baseline_from_readings_scores_as_one_from_their_files(measured, week, wheezy):
    result = baseline("make", "--device", "device", "--site", "left back")
    assert "established: 5 recordings from 5 days" in result.stdout
    assert "Reading 7: left out: not usable: no contact" in result.stderr
    assert list(lungwatch.Baseline.load("baseline.json").left_out) == [4, 7]
    from_files = lungwatch.analyze(wheezy, baseline=lungwatch.enrol(week))
    assert lungwatch.analyze(wheezy, baseline="baseline.json") == from_files
    baseline(
        "make", "--device", "device", "--readings", "1-2, 5", "--prototype", "worse=4", "--force"
    )
    assert lungwatch.analyze(wheezy, baseline="baseline.json").change.nearest.name == "worse"


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (["--readings", "6-8"], "readings 6 and 8 differ in site, sensor or model"),
        (["--readings", "7"], "none of these 1 readings is usable"),
        (["--readings", "2-9"], "the readings run from 1 to 8; got 2-9"),
        (["--readings", "last"], "given as in 3-9,12"),
        (["--sensor", "other"], "there is no reading of sensor other"),
    ],
)
def test_readings_that_cannot_make_a_baseline_are_refused(measured, tmp_path, options, cause):
    result = baseline("make", "--device", "device", *options)
    assert (result.returncode, cause in result.stderr) == (1, True), result.stderr
    assert not (tmp_path / "baseline.json").exists()


def test_abnormal_sound_is_sent_only_once_confirmed(measured, wheezy):
    lungwatch.enrol(wheezy).save("b.json")
    refused = baseline("send", "b.json", "--device", "device")
    assert refused.returncode == 1
    assert "wheeze in 1 of 1 recordings" in refused.stderr
    assert "has no baseline" in baseline("show", "--device", "device").stderr
    sent = baseline("send", "b.json", "--device", "device", "--confirm-abnormal")
    assert "Queued baseline 1" in sent.stdout
    assert "will not score the device's readings of site front; site left back" in sent.stderr


def test_each_site_keeps_its_newest_version_and_an_old_one_can_come_back(clinic, measured, week):
    for file, site in zip(week, ("front", "back", "front"), strict=False):
        lungwatch.enrol(file, site=site).save(f"{file.stem}.json")
        in_process("baseline", "send", f"{file.stem}.json", "--device", "device")
    ingest(clinic.database, [status_message(measured, baseline_version=2)], time.time())
    text = baseline("show", "--device", "device", "--version", "1", "--out", "old.json").stdout
    assert [line.split("provisional, ")[1] for line in text.splitlines()[1:4]] == [
        "site front: not yet on the device",
        "site back: running",
        "site front: replaced",
    ]
    assert lungwatch.Baseline.load("old.json") == lungwatch.Baseline.load("1.json")
    assert "no baseline of version 9" in baseline("show", "--device=device", "--version=9").stderr


def test_a_date_of_birth_stays_at_the_clinic_and_must_be_past(clinic, tmp_path):
    add = ("devices", "add", "pi", "--patient", "Simulated 01", "--site", "Front")
    assert "between 1900 and today" in run_in_process(*add, "--born", "2999-01-01").stderr
    in_process(*add, "--born", "2019-04-05")
    config = (tmp_path / "device.toml").read_text()
    assert ('site = "front"' in config, "2019-04" in config) == (True, False)
    in_process("devices", "edit", "pi", "--born", "2018-04-05")
    with clinic.database.reading() as db:
        assert db.exec_driver_sql("SELECT born FROM patients").scalar() == "2018-04-05"
