import json
from pathlib import Path

import pytest

import lungwatch
from lungwatch_host.simulation.files import write_flow, write_sound
from lungwatch_host.synthetic_chest import Chest, simulate
from tests.builds import workload
from tests.builds.arm import PROCESSORS
from tests.processes import succeed

pytestmark = pytest.mark.corpus


def _first_heard_as(finding, corpus):
    return next(
        x for x in sorted(corpus.glob("kauh/*.flac")) if lungwatch.analyze(x).finding == finding
    )


@pytest.fixture(scope="module")
def files(corpus, tmp_path_factory):
    folder, breathing = tmp_path_factory.mktemp("arm"), simulate(Chest(rate_per_min=24), 10)
    return [
        write_flow(folder / "a.csv", breathing),
        write_sound(folder / "a.wav", breathing),
        *sorted((corpus / "as_saved").glob("*.wav")),
        *(_first_heard_as(finding, corpus) for finding in ("continuous", "discontinuous")),
    ]


@pytest.mark.parametrize("arm", PROCESSORS, ids=lambda each: each.name)
def test_whole_readings_are_the_same_on_arm(arm, files, program, tmp_path):
    program(arm.qemu[0])
    if not (arm.userland / "ready").exists():
        pytest.skip("`make arm` has not been run")
    here = json.loads(json.dumps(list(workload.readings(*files))))
    assert {"normal", "continuous", "discontinuous"} <= {report["finding"] for report, _ in here}
    there = json.loads(succeed(*arm.python(tmp_path), Path(workload.__file__), *files))
    assert there["neon"] == there["portable"] == workload.digests()
    assert there["readings"] == here
