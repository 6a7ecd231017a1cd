import json
from pathlib import Path

import pytest

import lungwatch
from lungwatch_host._simulation.breathing import Chest, simulate
from lungwatch_host._simulation.files import write_flow, write_sound
from tests.builds import workload
from tests.builds.arm import PROCESSORS
from tests.processes import succeed

pytestmark = pytest.mark.corpus


@pytest.fixture(scope="module")
def files(corpus, tmp_path_factory):
    folder, breathing = tmp_path_factory.mktemp("arm"), simulate(Chest(rate_per_min=24), 10)
    return [
        write_flow(folder / "a.csv", breathing),
        write_sound(folder / "a.wav", breathing),
        *sorted((corpus / "as_saved").glob("*.wav")),
        next(
            x
            for x in sorted((corpus / "kauh").glob("*,E W,*"))
            if lungwatch.analyze(x).wheeze_share
        ),
        min((corpus / "kauh").glob("*,Crep,*")),
    ]


@pytest.mark.parametrize("arm", PROCESSORS, ids=lambda each: each.name)
def test_whole_readings_are_the_same_on_arm(arm, files, program, tmp_path):
    program(arm.qemu[0])
    if not (arm.userland / "ready").exists():
        pytest.skip("`make arm` has not been run")
    here = workload.results(files)
    assert len({report["finding"] for report, _ in here["readings"]} - {None}) >= 3
    there = json.loads(succeed(*arm.python(tmp_path), Path(workload.__file__), *files))
    assert there["neon"] == here
    assert there["portable"] == here
