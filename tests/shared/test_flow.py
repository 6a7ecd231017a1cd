import numpy as np
import pytest
import soundfile

import lungwatch
from lungwatch import InputError
from lungwatch._recordings.flow import read_flow
from lungwatch_host._simulation.breathing import Chest, simulate
from lungwatch_host._simulation.files import write_flow, write_sound

BREATHING = simulate(Chest(rate_per_min=15))
CLEAN = "time_s,flow_l_min\n0.0,1.5\n0.5,-2.25\n"


@pytest.fixture
def sound(tmp_path):
    return write_sound(tmp_path / "a.wav", BREATHING)


@pytest.fixture
def flow(tmp_path):
    return write_flow(tmp_path / "a.csv", BREATHING)


def test_phases_and_rate_come_from_the_flow(sound, flow):
    report = lungwatch.analyze(sound, flow=flow)
    assert report.rate_per_min == pytest.approx(15, abs=0.7)
    for phase, span in zip(report.phases, BREATHING.spans, strict=True):
        assert phase.phase == span.phase
        assert phase.start_s == pytest.approx(span.start_s, abs=0.08)


def test_flow_cannot_vouch_for_a_stethoscope_that_heard_nothing(tmp_path, flow):
    soundfile.write(tmp_path / "hiss.wav", np.random.default_rng(0).normal(0, 0.01, 160_000), 8000)
    report = lungwatch.analyze(tmp_path / "hiss.wav", flow=flow)
    assert (report.finding, report.simulated) == (None, True)
    assert report.rate_per_min == pytest.approx(15, abs=0.7)


def test_a_gap_makes_up_no_breath_and_slows_no_rate(tmp_path):
    breathing = simulate(Chest(rate_per_min=24), duration_s=10)
    flow = write_flow(tmp_path / "a.csv", breathing)
    lines = flow.read_text().splitlines()
    flow.write_text("\n".join(lines[:280] + lines[470:]))
    report = lungwatch.analyze(write_sound(tmp_path / "a.wav", breathing), flow)
    assert not [phase for phase in report.phases if 2.9 < phase.end_s < 4.6]
    assert report.rate_per_min == pytest.approx(24, abs=1.5)


def test_a_flow_that_stops_early_is_refused(sound, flow):
    flow.write_text("\n".join(flow.read_text().splitlines()[:402]))
    with pytest.raises(InputError, match=r"a\.csv: it covers 20% of the sound"):
        lungwatch.analyze(sound, flow)


def test_no_phase_is_judged_where_the_sound_dropped_out(tmp_path, flow):
    soundfile.write(tmp_path / "cut.wav", BREATHING.sound * (np.arange(160_000) < 96_000), 8000)
    assert 10 < lungwatch.analyze(tmp_path / "cut.wav", flow).phases[-1].end_s < 12.1


def test_a_flat_flow_has_no_breaths(sound, flow):
    flow.write_text("time_s,flow_l_min\n" + "".join(f"{i / 10},0\n" for i in range(200)))
    assert lungwatch.analyze(sound, flow).quality.reasons == ("no breathing found",)


def test_a_flow_from_another_time_is_refused(sound, flow):
    flow.write_text("time_s,flow_l_min\n1700000000,1\n1700000001,2\n")
    with pytest.raises(InputError, match=r"a\.csv: it covers 0% .* from 1700000000"):
        lungwatch.analyze(sound, flow)


@pytest.mark.parametrize(
    "saved",
    [
        CLEAN.replace("\n", "\r\n").encode("utf-8-sig"),
        CLEAN.replace("min\n", "min\n[s],[L/min]\n").encode(),
        CLEAN.replace(",", "\t").encode("utf-16"),
        CLEAN.replace(",", ";").replace(".", ",").encode(),
        f"Débit, room 3\n\n{CLEAN}\n,\n".encode("cp1252"),
        b'"Flow (L/min)", note, "Time (s)"\n"1,5",x,0\n,dropped,0.2\n-2.25E0,,.5',
    ],
)
def test_a_table_as_people_save_it(tmp_path, saved):
    (tmp_path / "a.csv").write_bytes(saved)
    flow = read_flow(tmp_path / "a.csv")
    assert (flow.time_s.tolist(), flow.flow_l_min.tolist()) == ([0, 0.5], [1.5, -2.25])


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "empty"),
        ("a,b\n1,2\n", "expected the columns time_s and flow_l_min"),
        ("time_s,flow_l_min\n", "too short"),
        (CLEAN + "0.1,3\n", "line 4: time runs backwards"),
        (CLEAN + "1,high\n", "line 4: expected a plain number, got 'high'"),
        (CLEAN + "1,5,2,5\n", "line 4: more cells than columns"),
        (CLEAN + "#REF!,3\n", "line 4: expected a plain number"),
        (CLEAN + ",3\n", "line 4: the time is missing"),
    ],
)
def test_a_bad_table_is_refused(tmp_path, text, cause):
    (tmp_path / "a.csv").write_text(text)
    with pytest.raises(InputError, match=rf"a\.csv: .*{cause}"):
        read_flow(tmp_path / "a.csv")
