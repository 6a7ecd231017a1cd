"""lungwatch theories"""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from lungwatch.command_line import print_error
from lungwatch.errors import InputError, naming, printable
from lungwatch.extras import needing_extra
from lungwatch.files.sound.reader import read_recording
from lungwatch.presentation.output_paths import check_can_be_saved

if TYPE_CHECKING:
    from lungwatch_host.ml.corpus.labels import Corpus
    from lungwatch_host.studies.theories.breaths import Pairs

_FOLDS = 5
_Corpus = Annotated[Path, typer.Argument(help="A folder of recordings with labelled breaths.")]

theories_app = typer.Typer(
    help="Research: learn, check and test readable theories of lung sounds.", no_args_is_help=True
)


@theories_app.command()
def learn(
    corpus: _Corpus,
    out: Annotated[Path, typer.Option("--out", "-o", help="Where to save them.")] = Path(
        "theories.json"
    ),
) -> None:
    """Learn a theory for each of two sensors, and fuse them."""
    with needing_extra("train"):
        from lungwatch_host.studies.theories.learning import learn_theories
        from lungwatch_host.studies.theories.theory_file import save_theories
        from lungwatch_host.studies.theories.wording import describe_pairs

    check_can_be_saved(out)
    _, pairs = _read_pairs(corpus)
    with naming(corpus):
        theories = learn_theories(pairs.signatures, pairs.labels)
    learned_from = describe_pairs(pairs.labels, pairs.people)
    save_theories(out, theories, learned_from)
    print(f"Saved theories to {printable(out)}, from {learned_from}")


@theories_app.command()
def check(
    breaths: Annotated[
        list[Path] | None,
        typer.Argument(metavar="[BREATH]...", help="A sound file of one breath for each sensor."),
    ] = None,
    theories: Annotated[
        Path | None, typer.Option("--theories", help="Use these, not the ones supplied.")
    ] = None,
) -> None:
    """Check that theories are consistent and show them, or say which hold for a breath."""
    with needing_extra("train"):
        from lungwatch_host.studies.theories.packets import decompose, signature
        from lungwatch_host.studies.theories.theory_file import LEARNED_PATH, load_theories
        from lungwatch_host.studies.theories.wording import theory_lines, verdict_line

    loaded = load_theories(theories or LEARNED_PATH)
    sensor_count = 1 + max(theory.sensors[-1] for theory in loaded.values())
    if breaths and len(breaths) > sensor_count:
        raise InputError(f"got {len(breaths)} breaths, the theories take at most {sensor_count}")
    packets = []
    for path in breaths or ():
        sound = read_recording(path).sound
        with naming(path):
            packets.append(decompose(signature(sound)[None]))
    for name, theory in loaded.items():
        if packets:
            print(verdict_line(name, theory, packets))
        else:
            print(*theory_lines(name, theory), sep="\n")


@theories_app.command()
def experiment(corpus: _Corpus) -> None:
    """Measure error against noise for one sensor, two fused and MDWC, in folds by person."""
    with needing_extra("train"):
        from lungwatch_host.ml.corpus.folds import folds_by_person
        from lungwatch_host.studies.theories.experiment import run_experiment
        from lungwatch_host.studies.theories.wording import result_lines

    labelled, pairs = _read_pairs(corpus)
    with naming(corpus):
        result = run_experiment(pairs, folds_by_person(labelled.recordings, _FOLDS))
    print(*result_lines(result), sep="\n", end="")


def _read_pairs(folder: Path) -> tuple["Corpus", "Pairs"]:
    with needing_extra("train"):
        from lungwatch_host.ml.corpus.reading import read_corpus
        from lungwatch_host.studies.theories.breaths import pairs_of, read_breaths

    corpus = read_corpus(folder)
    breaths, refusals = read_breaths(corpus.recordings)
    for each in corpus.skipped:
        print_error(f"Skipped {printable(each.path)}: {each.reason}")
    for refusal in refusals:
        print_error(f"Skipped {refusal}")
    with naming(folder):
        return corpus, pairs_of(breaths)
