"""Results draw and show themselves, and are still plain values."""

import gc
import io
import json
import pickle
import shutil
import sys
import weakref
from dataclasses import asdict, replace

import matplotlib
import msgspec
import numpy as np
import pytest
from matplotlib.figure import Figure

import lungwatch
from lungwatch.analysis.report import Report
from lungwatch.presentation.signals import spectrogram_of
from lungwatch.presentation.wording import NOTICE
from lungwatch.protocol.messages import READING
from tests.flow_data import quiet_breathing
from tests.processes import in_process, succeed
from tests.samples import reading

KINDS = ("report", "pattern", "spirometry", "comparison", "baseline")
HOSTILE = '<img src=x onerror="a">$\\bad{$\n.wav'


def png_of(result):
    result.plot().savefig(picture := io.BytesIO(), format="png", dpi=30)
    return picture.getvalue()


@pytest.mark.parametrize("kind", KINDS)
def test_a_plot_is_a_figure_that_touches_nothing_global_and_is_freed(results, kind):
    settings = dict(dict.items(matplotlib.rcParams))
    figure = results[kind].plot()
    assert isinstance(figure, Figure)
    assert figure.get_supxlabel() == NOTICE
    assert figure._repr_png_().startswith(b"\x89PNG")
    assert (figure.canvas.manager, dict(dict.items(matplotlib.rcParams))) == (None, settings)
    remains = weakref.ref(figure)
    del figure
    gc.collect()
    assert remains() is None


@pytest.mark.parametrize("kind", KINDS)
def test_a_copy_is_equal_and_draws_the_same(results, kind):
    result = results[kind]
    copy = replace(pickle.loads(pickle.dumps(result)))
    assert (copy, type(copy), png_of(copy)) == (result, type(result), png_of(result))
    assert type(result) is getattr(lungwatch, type(result).__name__)


@pytest.mark.parametrize("kind", KINDS)
def test_each_has_a_short_repr_and_the_notice(results, kind):
    result = results[kind]
    assert len(repr(result).replace(getattr(result, "file", None) or "", "")) < 150
    assert str(result).endswith(NOTICE)
    assert NOTICE in result._repr_html_()


def test_printing_gives_what_the_command_prints(wheezy, baseline_file):
    report = lungwatch.analyze(wheezy, baseline=baseline_file)
    assert f"{report}\n" == in_process("analyze", wheezy, "--baseline", baseline_file)


def test_a_report_is_the_same_after_a_message_and_sends_no_sound(results):
    report = results["report"]
    received = READING.decode(sent := READING.encode(reading(report=report))).report
    assert (type(received), received, report) == (Report, report, received)
    assert {"format": 1, **json.loads(sent)["report"]} == received.to_dict()
    assert report != replace(received, abnormal=0.5)
    assert hash(replace(report, change=None)) == hash(replace(received, change=None))
    assert asdict(report) == asdict(received)
    rebuilt = msgspec.convert(report.to_dict(), lungwatch.Report)
    assert rebuilt == report
    assert "does not hold its sound" in rebuilt.plot().axes[0].texts[0].get_text()


def test_a_plot_outlives_its_file(tmp_path, wheezy):
    report = lungwatch.analyze(shutil.copy(wheezy, tmp_path / "wheezy.wav"))
    (tmp_path / "wheezy.wav").unlink()
    (image,) = report.plot().axes[0].images
    level_db, mark = np.asarray(image.get_array()), report.marks[0]
    column = round((mark.start_s + mark.end_s) / 2 / report.duration_s * level_db.shape[1])
    row = round(mark.pitch_hz / 1200 * len(level_db))
    near = level_db[row - 8 : row + 9, column - 10 : column + 10].mean(axis=1)
    assert near.argmax() == pytest.approx(8, abs=2)  # the wheeze lies at its pitch
    assert image.get_extent()[:2] == [0, report.duration_s]


def test_what_a_plot_needs_stays_small_however_long_the_recording(results):
    assert len(pickle.dumps(results["report"])) < 100_000
    twelve_hours = np.broadcast_to(np.int32(1), 12 * 3600 * 4000)
    assert spectrogram_of(twelve_hours).level_db.nbytes < 80_000
    pattern = lungwatch.analyze_flow(quiet_breathing(1800), rate_hz=50)
    assert len(pickle.dumps(pattern)) < 250_000


def test_users_text_stays_text(results, well):
    named = [replace(results[kind], file=HOSTILE) for kind in ("report", "pattern")]
    named.append(replace(results["spirometry"], files=(HOSTILE,)))
    named.append(replace(results["comparison"], after=named[0]))
    named.append(lungwatch.enrol(well, site=HOSTILE, prototypes={HOSTILE: well}))
    for each in (*named, lungwatch.table(named[0])):
        html = each._repr_html_()
        assert ("&lt;img" in html, "<img" in html, "\n" in repr(each)) == (True, False, False)
    assert all(map(png_of, named))


def test_what_was_not_measured_is_not_shown_as_normal():
    silence = np.zeros(40_000)
    nothing = [
        lungwatch.analyze(silence, rate_hz=8000),
        lungwatch.analyze_flow(silence[:3000], rate_hz=50),
        lungwatch.analyze_spirometry(silence[:3000], rate_hz=100),
        lungwatch.compare(silence, silence, rate_hz=8000),
    ]
    for each in nothing:
        shown = each._repr_html_() + repr(each)
        assert "not measured" in shown or "not usable: no contact" in shown
        assert [x for x in ("normal", "None", "no wheeze", "none marked") if x in shown] == []
        assert png_of(each)


def loaded_by(code, *arguments):
    code += "\nprint(*sys.modules)"
    return succeed(sys.executable, "-c", f"import sys, lungwatch\n{code}", *arguments).split()


def test_matplotlib_is_loaded_only_to_draw_and_pyplot_never(well, tmp_path):
    code = """
from lungwatch_host.cli.main import app_for
words = ["analyze", sys.argv[1], "--csv", sys.argv[2]]
app_for(words)(words, standalone_mode=False)
report = lungwatch.analyze(sys.argv[1], baseline=lungwatch.enrol(sys.argv[1]))
report._repr_html_(), lungwatch.table(report)._repr_html_()
assert "matplotlib" not in sys.modules
report.plot().savefig(sys.argv[2] + ".png")"""
    loaded = loaded_by(code, well, tmp_path / "a.csv")
    assert ("matplotlib" in loaded, "matplotlib.pyplot" in loaded) == (True, False)


def test_no_part_of_the_device_loads_matplotlib():
    code = """
import importlib, pkgutil, lungwatch_device
for each in pkgutil.walk_packages(lungwatch_device.__path__, "lungwatch_device."):
    if not each.name.endswith("__main__"):
        importlib.import_module(each.name)"""
    loaded = loaded_by(code)
    assert {"lungwatch_device.service.loop", "lungwatch.pipeline"} <= set(loaded)
    assert not {"matplotlib", "lungwatch.presentation.plots"} & set(loaded)
