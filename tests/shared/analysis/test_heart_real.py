"""The heart rate in real recordings of people and rooms that it was not tuned on."""

from lungwatch_host.ml.corpus.labels import is_held_out
from tests.benchmarks.heart import is_right, marked_hearts, rate_in, room_sounds
from tests.heartbeats import as_recording, heart_rate_per_min


def test_the_rate_agrees_with_circors_marks(corpus):
    hearts = list(marked_hearts(corpus.parent / "field_data/circor", is_held_out))
    given = [(rate, truth) for path, truth in hearts if (rate := rate_in(path))]
    assert len(given) >= 0.85 * len(hearts) > 50
    assert sum(is_right(*pair) for pair in given) >= 0.94 * len(given)
    # Child 50790 gets twice the marked rate. The marks leave out a faint sound in every gap.
    assert sum(not 2 / 3 < rate / truth < 3 / 2 for rate, truth in given) <= 1


def test_room_sound_seldom_gets_a_rate(corpus):
    sounds = room_sounds(corpus.parent / "field_data/home", is_held_out, 24)
    rates = [heart_rate_per_min(as_recording(sound)) for _, sound in sounds]
    assert len(rates) > 200
    assert sum(rate is not None for rate in rates) <= 0.05 * len(rates)
