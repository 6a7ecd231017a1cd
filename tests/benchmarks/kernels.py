"""How closely integer Burg follows float64 on real sound, and ARMAsel ARMASA.

python -m tests.benchmarks.kernels DATA
"""

import json
import sys
from pathlib import Path

import soundfile

from lungwatch.timeseries import Model, armasel, burg, model_error
from lungwatch_host.ml.corpus.reading import read_corpus


def against_armasa(reference):
    cases = [json.loads(line) for line in reference.read_text().splitlines()]
    pairs = [(Model(**case["selected"]), armasel(case["x"]), len(case["x"])) for case in cases]
    same = sum(expected.order == found.order for expected, found, _ in pairs)
    worst = max(model_error(*pair) for pair in pairs)
    print(f"ARMAsel: ARMASA's type and order in {same} of {len(cases)}, ME {worst:.1e} at worst")


def main(corpus):
    against_armasa(corpus.parent / "reference/armasel.jsonl")
    recordings = read_corpus(corpus).recordings
    paths = [each.path for each in recordings if each.dataset in ("sprsound", "icbhi")]
    errors = []
    for path in paths:
        sound, _ = soundfile.read(path, dtype="int16")
        for block in (sound[start : start + 1000] for start in range(0, len(sound) - 1000, 16_000)):
            errors.append(model_error(burg(block, 25), burg(block, 25, fixed=True), 1000))
    print(f"Integer Burg, {len(errors)} blocks: ME {max(errors):.1e} at worst")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
