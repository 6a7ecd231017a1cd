"""Label files as people save them."""

import shutil

import pytest

from lungwatch import InputError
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
