import edfio
import numpy as np
import pytest

from lungwatch import FlowFile, InputError, analyze, analyze_flow, analyze_spirometry
from lungwatch.files.flow_logs import flow_from_samples, read_flow
from lungwatch_host.simulation.files import write_sound
from lungwatch_host.synthetic_chest import Chest, simulate
from tests import flow_data
from tests.flow_data import quiet_breathing, volume_of, write_columns
from tests.spirometry_data import blow, fev1_of_blow, recorded, standard_curves

FLOW = quiet_breathing(40)
ML = volume_of(FLOW) - volume_of(FLOW).min()
TIME_S = np.arange(len(FLOW)) / 50
BREATH = ((TIME_S + 3) // 4).astype(int)  # the number of each sample's
INSPIRED_ML = volume_of(FLOW.clip(min=0))
PRESSURE = 5 + ML / 40


@pytest.fixture
def path(tmp_path):
    return tmp_path / "a.csv"


def assert_is_quiet_breathing(pattern, within=0.02):
    assert pattern.rate_per_min == pytest.approx(15, abs=0.15)
    assert pattern.tidal_volume_ml == pytest.approx(500, rel=within)
    assert pattern.peak_inspiration_l_min == pytest.approx(FLOW.max(), rel=0.08)
    assert pattern.volume_variation < 0.04


def reset_at(numbers, ml):
    return ml - ml[np.searchsorted(numbers, numbers)]


@pytest.mark.parametrize(
    ("heading", "factor"),
    [
        ("Time (s),Volume (L)", 1e-3),
        ("time_s,volume_ml", 1),
        ("time_s,volume_liters", 1e-3),
        ("time_s,Volume (litres)", 1e-3),
        ("time_s,Vol (mls)", 1),
        ("time_s,VolumeML", 1),
        ("Zeit [s],Atemvolumen [ml]", 1),
        ("Czas (s),Objętość (l)", 1e-3),
        ("Masa (s),Isipadu (mL)", 1),
        ("时间 (s),容量 (mL)", 1),
        ("time_s,V (L BTPS)", 1e-3),
        ("time_s,mL", 1),
        ("Time,Vt\ns,ml", 1),
        ("time_s,Integrated flow (L)", 1e-3),
    ],
)
def test_a_volume_is_known_by_its_name_or_its_unit(path, heading, factor):
    pattern = analyze_flow(write_columns(path, heading, ML * factor))
    assert_is_quiet_breathing(pattern)
    assert "the flow was worked out from the volume" in pattern.notes


@pytest.mark.parametrize(
    "ml",
    [
        pytest.param(ML + 2400, id="over the resting volume"),
        pytest.param(ML - 250, id="about zero"),
        pytest.param(ML + 40 * TIME_S, id="drifting up"),
        pytest.param(ML - 150 * TIME_S, id="drifting down"),
        pytest.param(reset_at(BREATH, ML + 20 * TIME_S), id="reset from above"),
        pytest.param(reset_at(BREATH, ML - 20 * TIME_S), id="reset from below"),
        pytest.param(reset_at(BREATH, ML + 3 * TIME_S), id="reset by little"),
        pytest.param(reset_at(2 * BREATH + (FLOW <= 0) * (TIME_S > 1.1), ML), id="each phase"),
        pytest.param(ML + 900 * (TIME_S > 17.5), id="a jump"),
        pytest.param(np.where(np.arange(len(ML)) == 777, 3000, ML), id="a wild sample"),
        pytest.param(np.where(abs(TIME_S - 20.5) < 0.1, -9999, ML), id="lost samples"),
        pytest.param(ML + np.random.default_rng(0).normal(0, 2, len(ML)), id="noisy"),
        pytest.param(ML.round(-1), id="in steps of 10 mL"),
        pytest.param(ML[::4].repeat(4), id="each value four times"),
    ],
)
def test_volume_as_machines_write_it(path, ml):
    assert_is_quiet_breathing(
        analyze_flow(write_columns(path, "time_s,Volume (mL)", ml, decimals=0))
    )


@pytest.mark.parametrize("leak", [0.1, 0.2, 0.4])
@pytest.mark.parametrize("sign", [1, -1])
def test_a_leak_takes_nothing_from_the_volume_that_went_in(path, leak, sign):
    ml = reset_at(BREATH, volume_of(np.where(FLOW > 0, FLOW, (1 - leak) * FLOW)))
    write_columns(path, "time_s,Volume (mL)", sign * ml, decimals=0)
    pattern = analyze_flow(path, inspiration="positive" if sign > 0 else "negative")
    assert_is_quiet_breathing(pattern)
    assert pattern.breaths[3].expired_ml == pytest.approx(500 * (1 - leak), rel=0.03)


@pytest.mark.parametrize("rate_hz", [32, 50, 64])
def test_a_straight_ramp_is_no_clipped_sensor(rate_hz):
    ml = np.interp(np.arange(40 * rate_hz) / rate_hz % 4, [0, 1, 3, 4], [0, 512, 0, 0])
    pattern = analyze_flow(ml, rate_hz=rate_hz, unit="mL")
    assert pattern.tidal_volume_ml == pytest.approx(512, rel=0.02)
    assert not any("clipped" in note for note in pattern.notes)


@pytest.mark.parametrize("rate_hz", [10, 25, 200, 1000])
@pytest.mark.parametrize(("rate_per_min", "volume_ml"), [(8, 1500), (15, 500), (30, 80)])
def test_whole_millilitres_at_any_rate(rate_hz, rate_per_min, volume_ml, path):
    ml = volume_of(quiet_breathing(32, rate_per_min, volume_ml, 1000), 1000)[:: 1000 // rate_hz]
    pattern = analyze_flow(write_columns(path, "time_s,mL", ml, rate_hz=rate_hz, decimals=0))
    assert pattern.rate_per_min == pytest.approx(rate_per_min, rel=0.01)
    assert pattern.tidal_volume_ml == pytest.approx(volume_ml, rel=0.04)


@pytest.mark.parametrize(
    "ml",
    [
        pytest.param(INSPIRED_ML, id="a running total"),
        pytest.param(INSPIRED_ML + 5 * TIME_S, id="with drift"),
        pytest.param(reset_at(BREATH, INSPIRED_ML), id="held until the next breath"),
        pytest.param(reset_at(BREATH, INSPIRED_ML) * (FLOW > 0), id="zero in expiration"),
    ],
)
def test_a_count_of_the_air_breathed_in_says_nothing_of_expiration(path, ml):
    pattern = analyze_flow(write_columns(path, "time_s,Volume (mL)", ml, decimals=0))
    assert_is_quiet_breathing(pattern)
    assert (pattern.ie_ratio, pattern.peak_expiration_l_min) == (None, None)
    assert {(each.expired_ml, each.expiration_s) for each in pattern.breaths} == {(None, None)}


def test_a_sound_is_not_judged_by_its_inspirations_alone(path, tmp_path):
    sound = write_sound(tmp_path / "a.wav", simulate(Chest(), 4))
    with pytest.raises(InputError, match="no expirations"):
        analyze(sound, flow=write_columns(path, "time_s,Volume (mL)", INSPIRED_ML))


@pytest.mark.parametrize(
    ("heading", "columns", "unit", "cause"),
    [
        ("Volume", [ML], None, "no unit of volume.*L or mL"),
        ("Volume (L)", [ML / 1000], "L/s", "is a volume, and the unit given is one of flow"),
        ("Volume (L)", [ML], None, "as no lung does"),
        ("Flow", [FLOW], "mL", "named as flow, and the unit given is one of volume"),
        ("Volume (mL)", [500 * (BREATH > 3)], None, "no waveform"),
        ("Volume (mL)", [500 + 7 * BREATH], None, "no waveform"),
        ("Volume (mL)", [volume_of(abs(FLOW))], None, "cannot be told from breathing out"),
        ("Expired volume (mL)", [INSPIRED_ML], None, "only the air breathed out"),
        ("Volume (mL)", [-ML], None, "inspiration is negative"),
        ("Volume A (mL),Volume B (mL)", [ML, ML], None, "several channels are named as volume"),
        ("Pressure (cmH2O)", [PRESSURE], None, "neither airflow nor volume"),
        ("Paw", [PRESSURE], "L/min", "neither airflow nor volume"),
        ("P (mbar)", [PRESSURE], "mL", "neither airflow nor volume"),
        ("Leak (L/min)", [PRESSURE], None, "neither airflow nor volume"),
        ("Minute volume (L/min)", [PRESSURE], None, "neither airflow nor volume"),
        ("Paw (cmH2O),Marker", [PRESSURE, BREATH], "L/min", "no channel is named as flow"),
    ],
)
def test_what_would_be_misread_is_refused(path, heading, columns, unit, cause):
    with pytest.raises(InputError, match=cause):
        analyze_flow(write_columns(path, f"time_s,{heading}", *columns), unit=unit)


@pytest.mark.parametrize(
    ("heading", "columns", "options"),
    [
        ("Volume (mL),Paw (cmH2O),Flow (L/min)", [2 * ML, PRESSURE, FLOW], {}),
        ("V (mL),V' (L/min)", [2 * ML, FLOW], {}),
        ("Paw (cmH2O),Leak (L/min),V (mL)", [PRESSURE, PRESSURE, ML], {}),
        ("Tidal volume (mL),Volume (mL)", [BREATH, ML], {}),
        ("Volume (mL),Flow (L/min)", [ML, 2 * FLOW], {"channel": "volume"}),
        ("Volume,Flow", [ML, 2 * FLOW], {"unit": "mL"}),
        ("signal", [ML], {"unit": "mL"}),
        ("signal", [ML / 250], {"unit": "0.25 L"}),
        ("dp (Pa)", [FLOW / 2], {"unit": "2 L/min"}),
        ("dp (Pa)", [FLOW], {"unit": "L/min", "channel": 2}),
    ],
)
def test_the_choice_among_channels(path, heading, columns, options):
    write_columns(path, f"time_s,{heading}", *columns)
    assert_is_quiet_breathing(analyze_flow(path, **options))


def test_a_raw_volume_gives_the_times_of_its_breaths(path):
    pattern = analyze_flow(write_columns(path, "time_s,Volume", 7 * ML), unit="raw")
    assert (pattern.rate_per_min, pattern.tidal_volume_ml) == (pytest.approx(15, abs=0.1), None)
    assert pattern.breaths[2].inspiration_s == pytest.approx(4 / 3, abs=0.1)


def test_an_array_of_volume_gives_its_files_flow(path):
    from_file = read_flow(FlowFile(write_columns(path, "time_s,x", ML.round()), unit="mL"))
    assert flow_from_samples(ML.round(), 50, "mL").flow_l_min == pytest.approx(from_file.flow_l_min)


def test_volume_in_edf_wfdb_and_labchart(tmp_path):
    import wfdb

    signals = [
        edfio.EdfSignal(PRESSURE, 50, label="Paw", physical_dimension="cmH2O"),
        edfio.EdfSignal(ML, 50, label="Spiro", physical_dimension="mL"),
    ]
    edfio.Edf(signals).write(tmp_path / "a.edf")
    wfdb.wrsamp("r", 50, ["l"], ["Vol"], ML[:, None] / 1000, fmt=["16"], write_dir=tmp_path)
    block = "Interval=\t0.02 s\nChannelTitle=\tResp\nRange=\t1.00 L/s.s\n"
    block += "".join(f"{t:.2f}\t{ml / 1000:.4f}\n" for t, ml in zip(TIME_S, ML, strict=True))
    (tmp_path / "a.txt").write_text(block * 2)
    for name in ("a.edf", "r.hea", "a.txt"):
        assert_is_quiet_breathing(analyze_flow(tmp_path / name))


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("decimals", [2, 3])
def test_a_spirometers_curve_with_a_reset_between_its_blows(path, sign, decimals):
    litres = [np.cumsum(recorded(blow(fvc_l, 8))) / 100 for fvc_l in (4, 3.9, 3.95)]
    write_columns(
        path, "time_s,Volume (L)", sign * np.hstack(litres), rate_hz=100, decimals=decimals
    )
    report = analyze_spirometry(path)
    assert [each.faults for each in report.blows] == [()] * 3
    assert report.fvc_l == pytest.approx(4, abs=0.02)
    assert report.fev1_l == pytest.approx(fev1_of_blow(4, 8), abs=0.02)
    assert report.pef_l_s == pytest.approx(8, rel=0.05)
    assert analyze_flow(path).forced_expirations == 3


@pytest.mark.corpus
def test_the_standard_curves_as_whole_millilitres(corpus, path):
    for curve in standard_curves(corpus):
        ml = np.cumsum(curve.outward) * 1000 / curve.rate_hz
        write_columns(path, "time_s,Volume (mL)", ml, rate_hz=curve.rate_hz, decimals=0)
        (found,) = analyze_spirometry(path).blows
        assert "clipped" not in found.faults, curve.name
        assert max(curve.errors(found).values()) < 1, curve.name


@pytest.mark.corpus
def test_a_ventilators_volume_that_is_reset_at_each_breath(corpus, path):
    for log in map(flow_data.read_log, flow_data.ventilator_logs(corpus)):
        flow = log.flow_l_min[:6000]
        numbers = np.searchsorted(log.starts_s, (np.arange(len(flow)) + 0.5) / 50)
        by_flow = analyze_flow(flow_data.write_table(path, flow))
        write_columns(path, "time_s,Volume (mL)", reset_at(numbers, volume_of(flow)), decimals=0)
        by_volume = analyze_flow(path, inspiration="positive")
        assert by_volume.rate_per_min == pytest.approx(by_flow.rate_per_min, rel=0.03)
        assert by_volume.tidal_volume_ml == pytest.approx(by_flow.tidal_volume_ml, rel=0.02)
