from dataclasses import replace

import numpy as np
import pytest
import soundfile

import lungwatch
from lungwatch import InputError
from lungwatch_host.simulation.files import write_flow, write_sound
from lungwatch_host.synthetic_chest import Chest, simulate

BREATHING = simulate(Chest(rate_per_min=15))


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


def test_the_report_holds_the_flows_figures(sound, flow):
    figures = lungwatch.analyze(sound, flow).to_dict()["flow"]
    assert (figures["source"], figures["breaths"], figures["pauses"]) == ("measured", 5, 0)
    assert figures["tidal_volume_ml"] == pytest.approx(510, rel=0.05)
    assert figures["rapid_shallow_index"] == pytest.approx(15 / 0.51, rel=0.08)
    assert lungwatch.analyze(sound).flow is None


def test_flow_may_be_a_channel_of_the_sounds_own_file(tmp_path, sound, flow):
    # Hum makes it the louder channel.
    hum = 0.05 * np.sin(2 * np.pi * 500 * np.arange(160_000) / 8000)
    both = tmp_path / "both.wav"
    soundfile.write(both, np.column_stack([BREATHING.flow_l_min / 60 + hum, BREATHING.sound]), 8000)
    report = lungwatch.analyze(both, lungwatch.FlowFile(both, channel=1, unit="L/s"))
    apart = lungwatch.analyze(sound, flow)
    assert (report.finding, len(report.phases)) == ("normal", len(apart.phases))
    assert report.flow.tidal_volume_ml == pytest.approx(apart.flow.tidal_volume_ml, rel=0.01)


def test_flow_without_a_unit_gives_phases_and_no_volume(sound, flow):
    raw = lungwatch.FlowFile(flow, unit="raw")
    report = lungwatch.analyze(sound, raw, lungwatch.enrol(sound, flows=raw))
    assert len(report.phases) == len(BREATHING.spans)
    assert (report.flow.tidal_volume_ml, report.change.parts.flow) == (None, None)


def test_a_swallow_does_not_raise_a_short_recordings_rate(sound, tmp_path):
    blip = np.zeros(160_000)
    blip[32_000:34_000] = 12
    swallowed = write_flow(
        tmp_path / "b.csv", replace(BREATHING, flow_l_min=BREATHING.flow_l_min + blip)
    )
    assert lungwatch.analyze(sound, swallowed).rate_per_min == pytest.approx(15, abs=0.7)


def test_a_sensor_that_was_put_down_leaves_no_sound_unjudged(sound, tmp_path):
    early = replace(BREATHING, flow_l_min=BREATHING.flow_l_min * (np.arange(160_000) < 64_000))
    report = lungwatch.analyze(sound, write_flow(tmp_path / "b.csv", early))
    assert report.phases == lungwatch.analyze(sound).phases
    assert (report.flow.tidal_volume_ml, report.flow.pauses) == (None, None)
    assert "only the sound was used" in report.flow.notes[0]


def test_flow_that_is_too_sparse_to_count_leaves_the_breaths_to_the_sound(sound, flow):
    heading, *rows = (x for x in flow.read_text().splitlines() if not x.startswith("#"))
    flow.write_text("\n".join([heading, *rows[::40]]))
    report = lungwatch.analyze(sound, flow)
    assert report.phases == lungwatch.analyze(sound).phases
    assert report.flow.tidal_volume_ml is None
    assert "too quick for the samples" in report.flow.notes[-1]
