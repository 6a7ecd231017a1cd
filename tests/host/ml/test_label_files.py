"""Label files as people save them."""

import shutil

import pytest
from hypothesis import given
from hypothesis import strategies as st

from lungwatch import InputError
from lungwatch_host.ml.corpus.labels import Event
from lungwatch_host.ml.corpus.overlaps import marks_on_a_phase, phases_with_a_mark
from lungwatch_host.ml.corpus.reading import read_corpus

CLEAN = "start,end,label\n0.5,1.5,wheeze\n1.75,2.25,normal\n"


@pytest.fixture
def events_in(tmp_path, well):
    def read(text):
        shutil.copy(well, tmp_path / "a.wav")
        (tmp_path / "a_events.csv").write_text(text, encoding="utf-8")
        (labelled,) = read_corpus(tmp_path).recordings
        return [(each.start_s, each.end_s, each.sound) for each in labelled.events]

    return read


@pytest.mark.parametrize(
    "text", [f"# Exported: 2019-08-08\n{CLEAN}# 2 labels\n", CLEAN.replace("1.75", "\ufeff1.75")]
)
def test_remarks_and_the_mark_of_a_joined_file_are_passed_over(events_in, text):
    assert events_in(text) == [(0.5, 1.5, "wheeze"), (1.75, 2.25, "normal")]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("start_ms,end_ms,label\n500,1500,wheeze\n", "starts at 500.0 s, the sound ends at 20.0"),
        ("label,start,end\nwheeze,0.5,1.5\n", "line 2: expected a time in seconds, got 'wheeze'"),
        (CLEAN.replace("0.5", "#DIV/0!"), "line 2: expected a time in seconds"),
    ],
)
def test_another_unit_or_order_is_refused(events_in, text, cause):
    with pytest.raises(InputError, match=cause):
        events_in(text)


SPANS = st.lists(st.tuples(st.integers(0, 60), st.integers(1, 30)), max_size=12)


@given(SPANS, SPANS)
def test_the_sweep_agrees_with_comparing_every_pair(marks, phases):
    """Spans are a start and a length, in hundredths of a second."""

    def lies_on(mark, phase):
        return min(sum(mark), sum(phase)) - max(mark[0], phase[0]) >= min(10, mark[1] / 2)

    events = [[Event(x[0] / 100, sum(x) / 100) for x in each] for each in (marks, phases)]
    assert marks_on_a_phase(*events) == [any(lies_on(m, p) for p in phases) for m in marks]
    assert phases_with_a_mark(*events[::-1]) == [any(lies_on(m, p) for m in marks) for p in phases]
