"""A forced expiration in the flow beside a sound is no breath."""

import numpy as np
import pytest

import lungwatch
from tests.samples import recording_file
from tests.spirometry_data import blow, lobe, tidal


@pytest.mark.parametrize("breaths", [4, 1])
def test_analyze_leaves_a_blow_out_as_flow_does(tmp_path, breaths):
    before = [tidal(breaths), lobe(-3, 1.5)]
    outward = np.concatenate([*before, blow(), lobe(-1.5, 1.5), tidal(breaths)])
    time_s, flow = np.arange(len(outward)) / 100, tmp_path / "a.csv"
    np.savetxt(
        flow, np.c_[time_s, -60 * outward], "%.3f", ",", header="time_s,flow_l_min", comments=""
    )
    report = lungwatch.analyze(recording_file(tmp_path / "a.wav", 2, time_s[-1]), flow=flow)
    alone = lungwatch.analyze_flow(flow)
    assert (alone.forced_expirations, report.flow.breaths) == (1, len(alone.breaths))
    assert report.flow.minute_ventilation_l_min == alone.minute_ventilation_l_min
    assert report.flow.volume_variation == alone.volume_variation
    assert report.rate_per_min == (pytest.approx(60 / 3.8, abs=0.1) if breaths > 1 else None)
    assert "forced expiration" in report.flow.notes[0]
    assert bool(report.phases) == (breaths > 1)
    blown_s = sum(map(len, before)) / 100 + 0.2
    assert not any(each.start_s < blown_s < each.end_s for each in report.phases)
