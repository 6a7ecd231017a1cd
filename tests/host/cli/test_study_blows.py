import json

import numpy as np
import pytest

from tests.flow_data import write_table
from tests.processes import in_process
from tests.spirometry_data import blow, lobe, tidal


def test_a_forced_blow_is_no_part_of_a_studys_model(tmp_path):
    breaths = tidal(20)
    manoeuvre = np.concatenate([lobe(-3, 1.5), blow(), lobe(-1, 1.4), lobe(0.5, 2)])
    for name, parts in {"calm": [breaths], "blew": [breaths, manoeuvre, breaths]}.items():
        write_table(tmp_path / f"{name}.csv", -60 * np.concatenate(parts), 100)
    (tmp_path / "g.txt").write_text("file,group\ncalm.csv,calm\nblew.csv,blew")
    printed = in_process("study", "--groups", tmp_path / "g.txt", "--order", 4, "--json")
    found = json.loads(printed.splitlines()[-1])
    for feature in ("pole 1 angle", "pole 1 radius", "peak Hz"):
        calm, blew = (each["mean"] for each in found["spreads"][feature].values())
        assert blew == pytest.approx(calm, rel=0.02)
    assert found["notes"] == ["1 forced expiration(s) left out, with the deep breaths beside them"]
