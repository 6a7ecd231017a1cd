"""Every Python example in the manual runs. Those of one page share their names, in order.

The files that a page names in quotes are simulated for it. docs/contributing.md lists them.
"""

import re
import shutil
import textwrap
from contextlib import ExitStack
from pathlib import Path

import edfio
import numpy as np
import openpyxl
import pytest
import soundfile

import lungwatch
from lungwatch.files.model_file import DEFAULT_PATH
from lungwatch_host.simulation.files import write_flow, write_sound
from lungwatch_host.synthetic_chest import RATE_HZ, Chest, simulate
from tests.flow_data import quiet_breathing, write_table
from tests.micro.pico import Pico
from tests.samples import recording_file
from tests.spirometry_data import blow, recorded

ROOT = Path(__file__).parents[1]
_BLOCK = re.compile(r"^ *```py(?:thon)?3?\n(.*?)^ *```", re.MULTILINE | re.DOTALL)
_WHEEZY = ("before", "today", "flare", "obstructed", "wheez")
_LABELS = [("file", "person", "finding")] + [
    (f"2026-03-0{day}.wav", f"P{day}", "normal" if day <= 3 else "wheeze") for day in range(1, 7)
]
_BRIDGE = "/dev/lungwatch-bridge"


def examples_of(page):
    """Each is padded, so that a traceback gives the page's own line."""
    text = page.read_text(encoding="utf-8")
    return [
        "\n" * text.count("\n", 0, each.start(1)) + textwrap.dedent(each[1])
        for each in _BLOCK.finditer(text)
    ]


PAGES = [x for x in sorted([*ROOT.glob("*.md"), *ROOT.glob("docs/**/*.md")]) if examples_of(x)]


def make(name, seed):
    path = Path(name)
    wheeze = 0.5 * any(word in name for word in _WHEEZY)
    if path.exists():
        return
    (path if name.endswith("/") else path.parent).mkdir(parents=True, exist_ok=True)
    if name == "study/":
        for number, state in enumerate(("01/well", "01/obstructed", "02/well", "02/obstructed")):
            make(f"study/{state}/", seed + 10 * number)
    elif path.name in ("well", "obstructed"):
        for day in (1, 2):
            recording_file(path / f"2026-02-0{day}.wav", seed + day, wheeze=wheeze)
    elif name.endswith("/"):
        for number, (file, _, finding) in enumerate(_LABELS[1:]):
            recording_file(path / file, seed + number, 12, wheeze=0.5 * (finding != "normal"))
    elif name == "rig.wav":
        breathing = simulate(Chest(), 20)
        both = np.column_stack([breathing.sound, breathing.flow_l_min / 120])
        soundfile.write(path, both, RATE_HZ)
    elif name == "a.wav":
        write_sound(path, simulate(Chest(), 20))
    elif name == "a.csv":
        write_flow(path, simulate(Chest(), 20))
    elif path.suffix == ".wav":
        recording_file(path, seed, wheeze=wheeze)
    elif name == "blow.csv":
        write_table(path, -60 * recorded(blow()), 100)
    elif name == "night.edf":
        flow = edfio.EdfSignal(quiet_breathing(), 50, label="Flow", physical_dimension="L/min")
        edfio.Edf([flow]).write(path)
    elif path.name == "labels.csv":
        path.write_text("\n".join(map(",".join, _LABELS)))
    elif path.suffix == ".xlsx":
        workbook = openpyxl.Workbook()
        for row in _LABELS:
            workbook.active.append(row)
        workbook.save(path)
    elif name == "baseline.json":
        lungwatch.enrol(simulate(Chest(), 20, seed).sound, rate_hz=RATE_HZ).save(path)
    elif name == "model.json":
        shutil.copy(DEFAULT_PATH, path)


def test_the_examples_are_found():
    assert {"notebooks.md", "analysing.md", "device.md"} <= {page.name for page in PAGES}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_a_pages_examples_run(page, tmp_path, monkeypatch, program):
    monkeypatch.chdir(tmp_path)
    examples = examples_of(page)
    names = re.findall(r'"(\w[\w /-]*(?:/|\.\w+))"', "".join(examples))
    for number, name in enumerate(sorted(set(names), key=len), 1):
        make(name, 100 * number)
    scope = {"lungwatch": lungwatch}
    with ExitStack() as stack:
        for code in examples:
            if _BRIDGE in code:
                # The real firmware on a pseudo-terminal, and one second in place of thirty.
                pins = np.zeros(4000), 4000, np.ones(4000), 4000
                pico = stack.enter_context(Pico(program("micropython"), tmp_path, *pins))
                code = code.replace(_BRIDGE, pico.port).replace("sleep(30)", "sleep(1)")
            exec(compile(code, str(page), "exec"), scope)
