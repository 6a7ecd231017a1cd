import numpy as np
import pytest
import soundfile

import lungwatch
from tests import flow_data
from tests.spirometry_data import blow, lobe, recorded, rest, standard_curves, tidal


def saved(path, outward):
    return flow_data.write_table(path, -60 * outward, 100)


@pytest.mark.corpus
def test_the_standard_files_need_only_their_path(corpus):
    for curve in standard_curves(corpus):
        path = corpus.parent / "field_data" / "ats" / f"{curve.name}.csv"
        (found,) = lungwatch.analyze_spirometry(path).blows
        assert max(curve.errors(found).values()) <= 1, curve.name
        pattern = lungwatch.analyze_flow(path)
        assert (pattern.forced_expirations, pattern.breaths) == (1, ()), curve.name
        assert (pattern.tidal_volume_ml, pattern.rate_per_min, pattern.order) == (None,) * 3


@pytest.mark.corpus
def test_real_breathing_holds_no_blow(corpus):
    paths = [*flow_data.ventilator_logs(corpus), *(corpus / "resmed").glob("*BRP.edf")]
    for path in (*paths, corpus / "labchart" / "export.txt"):
        assert lungwatch.analyze_spirometry(path).blows == (), path.name


@pytest.mark.parametrize(
    ("heading", "scale"), [("flow_l_min", 60), ("Flow (L/s)", 1), ("Flow (mL/s)", -1000)]
)
def test_any_unit_and_either_sign(tmp_path, heading, scale):
    outward = recorded(*[tidal(2), lobe(-3.5, 1), blow(), rest(1)] * 3)
    rows = (f"{10 * at};{scale * each:.4f}" for at, each in enumerate(outward))
    (path := tmp_path / "a.csv").write_text("\n".join([f"time_ms;{heading}", *rows]))
    report = lungwatch.analyze_spirometry(path, best_peak_flow_l_min=600).to_dict()
    assert [each["fvc_l"] for each in report["blows"]] == pytest.approx([4] * 3, abs=0.02)
    assert (report["fev1_grade"], report["pef_percent_of_best"]) == ("A", 80)
    assert "no BTPS correction" in report["notes"][-1]


def test_a_sound_file_keeps_the_peak(tmp_path):
    outward = recorded(blow())
    samples = np.interp(np.arange(80 * len(outward)) / 80, np.arange(len(outward)), outward)
    soundfile.write(tmp_path / "a.wav", samples / 10, 8000)
    report = lungwatch.analyze_spirometry(tmp_path / "a.wav", unit="10 L/s")
    assert (report.pef_l_s, report.fvc_l) == pytest.approx((8, 4), rel=0.015)


@pytest.mark.parametrize("sign", [1, -1])
def test_flow_measures_only_the_breathing_around_a_blow(tmp_path, sign):
    outward = recorded(tidal(5), lobe(-3, 1.5), blow(), lobe(-1.5, 1), tidal(5))
    pattern = lungwatch.analyze_flow(saved(tmp_path / "a.csv", sign * outward))
    assert max(each.volume_ml for each in pattern.breaths) == pytest.approx(500, rel=0.05)
    assert pattern.minute_ventilation_l_min == pytest.approx(0.5 * 60 / 3.8, rel=0.05)
    assert "lungwatch spirometry" in pattern.notes[0]


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"unit": "raw"}, "needs litres"),
        ({"best_peak_flow_l_min": 8}, "20 to 1000 L/min"),
        ({"best_fev1_l": float("nan")}, "a best FEV1"),
    ],
)
def test_refusals(tmp_path, options, cause):
    with pytest.raises(lungwatch.InputError, match=cause):
        lungwatch.analyze_spirometry(saved(tmp_path / "a.csv", recorded(blow())), **options)
