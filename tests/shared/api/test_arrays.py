"""An array with its rate gives what its file gives."""

from dataclasses import replace
from datetime import date

import numpy as np
import pandas as pd
import pytest
import soundfile

import lungwatch
from lungwatch import FlowSamples, InputError
from lungwatch_host.simulation.files import write_flow
from lungwatch_host.synthetic_chest import RATE_HZ, Chest, simulate
from tests.flow_data import quiet_breathing, write_table
from tests.spirometry_data import blow, recorded

DAYS = [date(2026, 3, day) for day in (1, 2, 3)]


def saved(path, samples, rate_hz=RATE_HZ):
    """With no simulator's mark, which an array cannot carry."""
    soundfile.write(path, samples, rate_hz, "PCM_16")
    return path, soundfile.read(path)[0]


@pytest.fixture(scope="module")
def sounds(tmp_path_factory):
    """Paths and arrays. The second has twice the rate, and the last wheezes."""
    folder = tmp_path_factory.mktemp("sounds")
    first, second, third = (simulate(Chest(), 12, seed).sound for seed in range(3))
    return list(
        zip(
            saved(folder / "a.wav", first),
            saved(folder / "b.wav", np.repeat(second, 2), 2 * RATE_HZ),
            saved(folder / "c.wav", third),
            saved(folder / "d.wav", simulate(Chest(wheeze=0.5), 12, 3).sound),
            strict=True,
        )
    )


def unnamed(result):
    return replace(result, file=None)


@pytest.mark.parametrize(
    "convert",
    [np.asarray, np.float32, list, pd.Series, lambda x: np.int16(x * 32768), lambda x: x[:, None]],
)
def test_analyze(sounds, convert):
    (*_, path), (*_, samples) = sounds
    report = lungwatch.analyze(convert(samples), rate_hz=RATE_HZ)
    assert (report, report.finding) == (unnamed(lungwatch.analyze(path=path)), "continuous")


def test_spans_a_baseline_and_a_loaded_model(sounds, baseline_file, new_model):
    (path, *_), (samples, *_) = sounds
    version, model_file = new_model
    options = {"baseline": baseline_file, "spans": [(1, 2.5)]}
    model = lungwatch.load_model(model_file)
    report = lungwatch.analyze(samples, rate_hz=RATE_HZ, model=model, **options)
    assert report == unnamed(lungwatch.analyze(path, model=model_file, **options))
    assert (report.model_version, repr(model)) == (version, f"<Model {version}>")


def test_the_named_channel_is_the_one_heard(sounds, tmp_path):
    _, (well, *_, wheezy) = sounds
    path, both = saved(tmp_path / "two.wav", np.column_stack([well, wheezy]))
    for channel, finding in ((1, "normal"), (2, "continuous")):
        report = lungwatch.analyze(path, channel=channel)
        assert report.finding == finding
        assert lungwatch.analyze(both.T, rate_hz=RATE_HZ, channel=channel) == unnamed(report)
        assert bool(lungwatch.enrol(path, channel=channel).warning) == (channel == 2)
        compared = lungwatch.compare(path, both, rate_hz=RATE_HZ, channel=channel)
        assert (compared.before.finding, compared.after.finding) == (finding, finding)


def test_enrol(sounds):
    (a, b, c, d), (first, second, third, wheezy) = sounds
    expected = lungwatch.enrol(paths=[a, b, c], days=DAYS, prototypes={"obstructed": d})
    assert expected.standing == "established"
    for well, obstructed, rates in (
        ([first, second, third], wheezy, [RATE_HZ, 2 * RATE_HZ, RATE_HZ, RATE_HZ]),
        ([first, b, third], [wheezy], RATE_HZ),
        ((a, second, c), d, [None, 2 * RATE_HZ, None, None]),
        (iter([a, second, third]), d, np.array([2 * RATE_HZ, RATE_HZ])),
        (pd.Series([a, b, c]), d, None),
    ):
        options = {"days": DAYS, "prototypes": {"obstructed": obstructed}, "rate_hz": rates}
        assert lungwatch.enrol(well, **options) == expected


def test_one_array_alone_is_one_recording_of_no_known_day(sounds):
    (path, *_), (samples, *_) = sounds
    expected = lungwatch.enrol(path, days=DAYS[0])
    for alone in (samples, samples.tolist(), np.column_stack([samples, samples])):
        assert lungwatch.enrol(alone, rate_hz=RATE_HZ, days=DAYS[0]) == expected
    assert lungwatch.enrol(samples, rate_hz=RATE_HZ)._content.days == ()


def test_stacked_recordings_are_not_taken_for_channels(sounds):
    _, (first, _, third, _) = sounds
    with pytest.raises(InputError, match="2 rows, which could be recordings or channels"):
        lungwatch.enrol(np.stack([first, third]), rate_hz=RATE_HZ)


def test_a_refusal_says_which_array(sounds):
    _, (first, *_) = sounds
    with pytest.raises(InputError, match=r"the array paths\[1\]: not usable .* no contact"):
        lungwatch.enrol([first, np.zeros(40_000)], rate_hz=RATE_HZ)
    with pytest.raises(InputError, match=r"the array after: too short: 1\.0 s"):
        lungwatch.compare(first, first[:RATE_HZ], rate_hz=RATE_HZ)


def test_compare(sounds):
    (_, b, _, d), (_, second, _, wheezy) = sounds
    of_files = lungwatch.compare(d, b)
    expected = replace(of_files, before=unnamed(of_files.before), after=unnamed(of_files.after))
    assert lungwatch.compare(wheezy, second, rate_hz=(RATE_HZ, 2 * RATE_HZ)) == expected


def test_flow_beside_a_sound(tmp_path):
    breathing = simulate(Chest(), 20)
    path, samples = saved(tmp_path / "a.wav", breathing.sound)
    flow_l_min = np.loadtxt(write_flow(tmp_path / "s.csv", breathing), delimiter=",", skiprows=2)
    flow_l_min = flow_l_min[:, 1]
    table = write_table(tmp_path / "a.csv", flow_l_min, 100)
    expected, flow = lungwatch.analyze(path, table), FlowSamples(flow_l_min, rate_hz=100)
    assert expected.flow.source == "measured"
    assert lungwatch.analyze(path, flow) == expected
    in_litres = FlowSamples(-flow_l_min / 60, rate_hz=100, unit="L/s", inspiration="negative")
    assert lungwatch.analyze(samples, in_litres, rate_hz=RATE_HZ) == unnamed(expected)
    together = lungwatch.analyze(samples, breathing.flow_l_min, rate_hz=RATE_HZ)
    assert together.flow.tidal_volume_ml == pytest.approx(expected.flow.tidal_volume_ml, rel=0.01)
    assert lungwatch.compare(path, path, flow_after=flow).after == expected
    enrolled = lungwatch.enrol(samples, flows=flow, rate_hz=RATE_HZ, days=DAYS[0])
    assert enrolled == lungwatch.enrol(path, flows=table, days=DAYS[0])
    with pytest.raises(InputError, match=r"needs its own rate: give lungwatch\.FlowSamples"):
        lungwatch.analyze(samples, flow_l_min, rate_hz=RATE_HZ)


def test_analyze_flow(tmp_path):
    flow_l_min = quiet_breathing().round(3)
    expected = unnamed(lungwatch.analyze_flow(write_table(tmp_path / "a.csv", flow_l_min)))
    assert expected.rate_per_min == pytest.approx(15, abs=0.1)
    assert lungwatch.analyze_flow(flow_l_min, rate_hz=50) == expected
    assert lungwatch.analyze_flow(FlowSamples(flow_l_min.tolist(), rate_hz=50)) == expected


def test_analyze_spirometry(tmp_path):
    flows = [(-60 * recorded(blow(fvc_l))).round(3) for fvc_l in (4, 3.95)]
    paths = [write_table(tmp_path / f"{n}.csv", each, 100) for n, each in enumerate(flows)]
    one = lungwatch.analyze_spirometry(flows[0], rate_hz=100)
    assert one == replace(lungwatch.analyze_spirometry(paths[0]), files=(None,))
    assert one.fvc_l == pytest.approx(4, abs=0.05)
    both = replace(lungwatch.analyze_spirometry(paths), files=(None, None))
    assert lungwatch.analyze_spirometry(flows, rate_hz=100) == both
    with pytest.raises(InputError, match="array 2: it holds the same blows as array 1"):
        lungwatch.analyze_spirometry([flows[0]] * 2, rate_hz=100)
