import numpy as np
import pytest
from scipy.signal import lfilter

from lungwatch.files.model_file import default_model
from lungwatch.timeseries import burg, model_error
from lungwatch_host.simulation.files import write_flow, write_sound
from lungwatch_host.studies.broersen.expirations import expirations_in
from lungwatch_host.studies.broersen.tables import six_tables
from lungwatch_host.synthetic_chest import Chest, simulate
from tests.processes import LUNGWATCH, run
from tests.samples import recording_file


@pytest.fixture(scope="module")
def states(tmp_path_factory):
    folders = [tmp_path_factory.mktemp(name) for name in ("well", "obstructed")]
    for folder, corner_hz in zip(folders, (200, 330), strict=True):
        for day in range(2):
            recording_file(folder / f"day {day}.wav", seed=corner_hz + day, corner_hz=corner_hz)
    (folders[0] / "empty.wav").touch()
    return folders


def test_each_test_is_nearest_to_its_own_prototype():
    random = np.random.default_rng(0)
    first, second = (
        [lfilter([1], a, random.normal(size=1500)) for _ in range(9)]
        for a in ([1, -1.2, 0.7], [1, -0.4, 0.7])
    )
    averages, fixed, selected, sizes, arma, decimated = six_tables(first, second)
    assert [np.argmin(errors) for _, errors in averages.rows] == [0, 1]
    for table, row in (
        (fixed, "25"),
        (selected, "512"),
        (sizes, "512"),
        (arma, "8"),
        (decimated, "1"),
    ):
        _, t1_p1, t1_p2, t2_p1, t2_p2 = dict(table.rows)[row]
        assert t1_p2 > 5 * t1_p1
        assert t2_p1 > 5 * t2_p2
    p1, p2 = (burg(state[0][:1000], 4) for state in (first, second))
    assert dict(fixed.rows)["4"][0] == pytest.approx(model_error(p2, p1, 1000))
    assert dict(selected.rows)["64"] == dict(selected.rows)["512"]
    assert dict(sizes.rows)["2048"] == [None] * 5


@pytest.mark.slow
def test_the_command_prints_six_tables_and_names_what_it_skipped(states):
    result = run(LUNGWATCH, "broersen", *states)
    assert result.returncode == 0, result.stderr
    assert "empty.wav: skipped: the file is empty" in result.stderr
    heading, *tables = result.stdout.split("\n\n")
    *_, verdicts = (line.split() for line in heading.splitlines() if "told apart" in line)
    assert verdicts[1:3] == ["told", "apart"]
    assert [table.split(".")[0] for table in tables] == ["I", "II", "III", "IV", "V", "VI"]
    rows = [line.split() for line in tables[0].splitlines()[2:]]
    assert {(row[0], float(row[-2]) < float(row[-1])) for row in rows} == {
        ("T1", True),
        ("T2", False),
    }


def test_a_flow_file_beside_a_recording_places_its_expirations(tmp_path):
    breathing = simulate(Chest(rate_per_min=20), duration_s=30)
    write_sound(tmp_path / "a.wav", breathing)
    write_flow(tmp_path / "a.csv", breathing)
    lengths_s = [len(each.sound) / 4000 for each in expirations_in(tmp_path, default_model())]
    true_s = [span.end_s - span.start_s for span in breathing.spans[1::2]]
    assert lengths_s[:8] == pytest.approx(true_s[:8], abs=0.1)


def test_too_few_expirations_are_refused(tmp_path, states):
    recording_file(tmp_path / "a.wav", duration_s=10)
    result = run(LUNGWATCH, "broersen", tmp_path, states[1])
    assert result.returncode == 1
    assert f"{tmp_path}: 8 expirations are needed" in result.stderr
