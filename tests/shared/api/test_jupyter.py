"""A real notebook in a real kernel, which is reached through Unix sockets."""

import tempfile

import nbformat
from jupyter_client import AsyncKernelManager
from nbclient import NotebookClient

PLOT, TABLE = ["image/png", "text/plain"], ["text/html", "text/plain"]
CELLS = [
    ("import lungwatch, soundfile\nsamples, rate_hz = soundfile.read({wheezy!r})", []),
    ("(report := lungwatch.analyze(samples, rate_hz=rate_hz))", [TABLE]),
    ("(baseline := lungwatch.enrol({well!r}))", [TABLE]),
    ("lungwatch.table([report, report])", [TABLE]),
    ("report.plot()", [PLOT]),
    ("import lungwatch_host; lungwatch_host.evaluate({labels!r}, jobs=2)", [TABLE]),
    ("import sys; assert 'matplotlib.pyplot' not in sys.modules", []),
    ("import matplotlib.pyplot as plt", []),
    ("baseline.plot()", [PLOT]),
    ("plt.plot([1, 2]);", [PLOT]),  # which starts the inline backend
    ("report.plot()", [PLOT]),
    ("figure = report.plot()", []),
    ("for each in (report, baseline): display(each.plot())", [PLOT, PLOT]),
    ("assert plt.get_fignums() == []", []),
]


def test_each_result_and_plot_shows_once(well, wheezy, tmp_path, monkeypatch):
    (labels := tmp_path / "labels.csv").write_text(f"file,person,finding\n{wheezy},1,normal\n")
    files = {"well": str(well), "wheezy": str(wheezy), "labels": str(labels)}
    cells = [nbformat.v4.new_code_cell(code.format(**files)) for code, _ in CELLS]
    notebook = nbformat.v4.new_notebook(cells=cells)
    monkeypatch.delenv("MPLBACKEND", raising=False)
    with tempfile.TemporaryDirectory() as folder:  # a socket's path must be short
        for name in ("IPYTHONDIR", "JUPYTER_DATA_DIR", "JUPYTER_CONFIG_DIR"):
            monkeypatch.setenv(name, folder)
        manager = AsyncKernelManager(transport="ipc", ip=f"{folder}/kernel")
        NotebookClient(notebook, km=manager, timeout=120).execute(cleanup_kc=True)
    shown = [[sorted(x.data) if "data" in x else x for x in y.outputs] for y in notebook.cells]
    assert shown == [expected for _, expected in CELLS]
    assert "continuous: wheeze" in notebook.cells[1].outputs[0].data["text/html"]
