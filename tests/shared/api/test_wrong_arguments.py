"""Each argument of each public function and method, with every wrong kind of value."""

import inspect
import io
import math
import re
from datetime import date
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import soundfile

import lungwatch
from lungwatch import InputError, airflow, timeseries
from tests.flow_data import quiet_breathing, write_table
from tests.samples import recording_file
from tests.spirometry_data import blow, recorded

WRONG = {
    "none": None,
    "bytes": b"a.wav",
    "dict": {"a": 1},
    "file": io.BytesIO(b"RIFF"),
    "object": object(),
    "class": Path,
    "true": True,
    "negative": -1,
    "vast": 10**5000,
    "nan": math.nan,
    "infinite": math.inf,
    "complex": 1j,
    "empty text": "",
    "text": "absent\n" * 99,
    "null": "a\0.wav",
    "surrogate": "\ud800",
    "folder": Path("empty"),
    "empty list": [],
    "list of none": [None],
    "list of bytes": [b"a.wav"],
    "ragged": [[1, 2], [3]],
    "array": np.arange(5.0),
    "empty array": np.zeros(0),
    "cube": np.zeros((2, 2, 2)),
    "array of nan": np.full(40_000, np.nan),
    "array of text": np.array(["a", "b"]),
    "array of one object": np.array(None),
    "frame": pd.DataFrame({"a": ["b"]}),
    "missing": pd.NA,
}
# These are right for an argument of that name. None is right wherever it is the default.
FLAG, SERIES, NAME = {"true"}, {"array"}, {"text", "empty text", "null", "surrogate"}
RIGHT = {
    "spans": {"empty list", "empty array"},
    "days": {"list of none"},
    "flows": {"list of none"},
    "rate_hz": {"list of none"},
    "results": {"empty list", "empty array"},
    "fixed": FLAG,
    "is_young_child": FLAG,
    "x": SERIES,
    "frequencies": {"array", "empty array", "empty list"},
    "analyze_folder.paths": {"array of text"},  # each missing file gets a row
    "trend.paths": {"array of text"},
    "FlowFile.path": {"text", "folder"},  # these two read nothing until they are used
    "FlowFile.channel": {*NAME, "negative"},
    "FlowSamples.samples": {
        *(each for each in WRONG if "array" in each or "list" in each),
        *("ragged", "cube", "frame"),
    },
}
# Results are made by the functions, and their other methods are the library's own.
NOT_CALLED = {
    *("Baseline", "Calibration", "Comparison", "FlowPattern", "InputError", "Report"),
    *("SpirometryReport", "Table", "Trend", "Table.of", "FlowFile.overruled"),
}


def public_calls():
    """The name of each function, class and method that takes an argument."""
    for module in (lungwatch, airflow, timeseries):
        for name in module.__all__:
            if callable(value := getattr(module, name)):
                yield name
            methods = inspect.getmembers(value, inspect.isroutine) if inspect.isclass(value) else ()
            for method, function in methods:
                home = str(getattr(function, "__module__", ""))
                if method.startswith("_") or not home.startswith("lungwatch"):
                    continue
                if set(inspect.signature(function).parameters) - {"self"}:
                    yield f"{name}.{method}"


@pytest.fixture(scope="module")
def calls(tmp_path_factory):
    """For each name, the function and arguments with which it succeeds."""
    folder = tmp_path_factory.mktemp("arguments")
    (sounds := folder / "sounds").mkdir()
    sound = recording_file(sounds / "2026-03-01.wav", duration_s=8)
    flow = write_table(folder / "a.csv", quiet_breathing(20))
    blown = write_table(folder / "b.csv", -60 * recorded(blow()), 100)
    (baseline := lungwatch.enrol(sound)).save(saved := folder / "a.json")
    report, model = lungwatch.analyze(sound), timeseries.Model([1, -0.5])
    samples = soundfile.read(sound)[0]
    paired = {"sound": samples, "flow": np.abs(samples), "rate": 8000}
    return {
        "analyze": (lungwatch.analyze, {"path": sound}),
        "analyze_folder": (lungwatch.analyze_folder, {"paths": sounds}),
        "analyze_flow": (lungwatch.analyze_flow, {"path": flow}),
        "analyze_spirometry": (lungwatch.analyze_spirometry, {"path": blown}),
        "compare": (lungwatch.compare, {"before": sound, "after": sound}),
        "enrol": (lungwatch.enrol, {"paths": sound}),
        "load_model": (lungwatch.load_model, {"path": lungwatch.files.model_file.DEFAULT_PATH}),
        "table": (lungwatch.table, {"results": [report]}),
        "trend": (lungwatch.trend, {"paths": sounds}),
        **{
            f"Report.{name}": (getattr(report, name), {"figure": "rate_per_min"})
            for name in ("bound_on", "extremes_of", "highest", "lowest", "value_or_bound")
        },
        "Table.save": (lungwatch.table(report).save, {"path": folder / "out.csv"}),
        "Baseline.load": (lungwatch.Baseline.load, {"path": saved}),
        "Baseline.save": (baseline.save, {"path": saved}),
        "FlowFile": (lungwatch.FlowFile, {"path": flow}),
        "FlowSamples": (lungwatch.FlowSamples, {"samples": samples, "rate_hz": 100}),
        "calibrate": (airflow.calibrate, paired),
        "Calibration.estimate": (airflow.calibrate(**paired).estimate, {"sound": samples}),
        "Model": (timeseries.Model, {"a": [1, -0.5]}),
        "Model.spectrum": (model.spectrum, {"frequencies": [0.1]}),
        "Model.autocorrelation": (model.autocorrelation, {"lags": 3}),
        "armasel": (timeseries.armasel, {"x": samples[:200]}),
        "burg": (timeseries.burg, {"x": np.rint(samples[:200] * 1e4), "order": 2}),
        "model_error": (timeseries.model_error, {"prototype": model, "model": model, "n": 10}),
        "prototype": (timeseries.prototype, {"models": [model], "order": 2}),
    }


@pytest.mark.parametrize("name", sorted(set(public_calls()) - NOT_CALLED))
def test_a_wrong_argument_raises_input_error_in_one_line(calls, name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("empty").mkdir()
    function, right = calls[name]
    function(**right)
    faults = []
    for argument, parameter in inspect.signature(function).parameters.items():
        allowed = RIGHT.get(f"{name}.{argument}", RIGHT.get(argument, set()))
        for kind, value in WRONG.items():
            is_default = value is None and parameter.default is None
            try:
                function(**right | {argument: value})
            except InputError as error:
                if not (0 < len(str(error)) < 1000 and str(error).isprintable()):
                    faults.append(f"{argument}={kind}: {str(error)[:99]!r}")
            except Exception as error:  # noqa: BLE001
                faults.append(f"{argument}={kind}: {error!r:.99}")
            else:
                if kind not in allowed and not is_default:
                    faults.append(f"{argument}={kind}: taken")
    assert not faults, "\n".join(faults)


SAMPLES = np.zeros(40_000)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda _: lungwatch.analyze(None), "path must be a file's path or an array of samples"),
        (lambda _: lungwatch.analyze(io.BytesIO()), "got an open file"),
        (lambda a: lungwatch.analyze(a.read_bytes()), "got bytes"),
        (lambda _: lungwatch.analyze(SAMPLES), "an array needs its rate, such as rate_hz=8000"),
        (lambda _: lungwatch.analyze(SAMPLES, 8000), "an array needs its rate"),
        (
            lambda a: lungwatch.analyze(a, rate_hz=8000),
            "well.wav: a sound file states its own rate",
        ),
        (lambda a: lungwatch.analyze(soundfile.read(a)), "both samples and a rate"),
        (lambda a: lungwatch.enrol([soundfile.read(a)[::-1]]), "both samples and a rate"),
        (lambda a: lungwatch.analyze(a.parent), "give a folder to analyze_folder"),
        (lambda a: lungwatch.analyze([a, a]), "give a list of files to analyze_folder"),
        (lambda a: lungwatch.analyze(a, channel=0), "channel must be a whole number from 1"),
        (lambda a: lungwatch.analyze(a, channel=2), "no channel 2: it has 1 channel"),
        (lambda a: lungwatch.analyze(a, baseline={}), "baseline must be what enrol returned"),
        (lambda a: lungwatch.analyze(a, model=3), "model must be a model's file"),
        (lambda a: lungwatch.analyze(a, spans=(1, 2)), "a span must be two numbers"),
        (lambda a: lungwatch.analyze(a, spans=["12"]), "a span must be two numbers"),
        (lambda a: lungwatch.enrol(a, site=3), "site must be text, got 3"),
        (lambda a: lungwatch.enrol(a, days=3), "days must be a datetime.date"),
        (lambda a: lungwatch.enrol(a, days="03/04/2026"), "or text such as '2026-03-01'"),
        (lambda a: lungwatch.enrol(a, days="9999-01-01"), "is in the future"),
        (lambda a: lungwatch.analyze(a, lungwatch.enrol(a)), "give a baseline as baseline="),
        (lambda a: lungwatch.analyze(a, model=pd.DataFrame()), "got a data frame"),
        (lambda a: lungwatch.enrol(a, days=[pd.NaT]), "its day must be a datetime.date"),
        (lambda a: lungwatch.enrol(a, days=date(9999, 1, 1)), "is in the future"),
        (lambda a: lungwatch.enrol(a, prototypes={1: a}), "a prototype's name must be text"),
        (lambda a: lungwatch.enrol(a, prototypes_from="averaged"), "none was given"),
        (lambda _: lungwatch.enrol([SAMPLES] * 3, rate_hz=[8000] * 2), "each of 3 arrays, got 2"),
        (lambda a: lungwatch.compare(a, SAMPLES, rate_hz=[8000, None]), "states its own rate"),
        (lambda _: lungwatch.analyze_flow(SAMPLES), "needs its rate, such as rate_hz=100"),
        (lambda _: lungwatch.analyze_flow(SAMPLES, rate_hz=50, channel=1), "channel is for a flow"),
        (lambda _: lungwatch.FlowFile(SAMPLES), "FlowSamples takes an array"),
        (lambda _: lungwatch.Baseline("a.json"), "comes from `enrol`, or from `Baseline.load`"),
        (lambda _: lungwatch.table([])["rate"], "there is no column 'rate', only file, usable"),
        (lambda _: lungwatch.table([])[None], "a row's number or a column's name"),
        (lambda _: timeseries.Model([1]).autocorrelation(10**6 + 1), "from 0 to 1,000,000"),
        (lambda _: timeseries.prototype(timeseries.Model([1]), 10_001), "from 0 to 10,000"),
    ],
)
def test_the_message_names_the_cause(well, call, cause):
    with pytest.raises(InputError, match=re.escape(cause)):
        call(well)


@pytest.mark.parametrize("rate_hz", [x for x in WRONG if x != "none"])
def test_a_wrong_rate_of_an_array_is_refused(rate_hz):
    for function in (lungwatch.analyze, lungwatch.enrol, lungwatch.analyze_flow):
        with pytest.raises(InputError, match="rate"):
            function(SAMPLES, rate_hz=WRONG[rate_hz])


@pytest.mark.parametrize("samples", WRONG)
def test_wrong_samples_with_a_right_rate_are_refused(samples):
    for function in (lungwatch.analyze, lungwatch.enrol, lungwatch.analyze_flow):
        with pytest.raises(InputError):
            function(WRONG[samples], rate_hz=8000)
