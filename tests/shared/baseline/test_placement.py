"""A device's sites, which the device and the host check and read alike."""

import pytest

from lungwatch import InputError
from lungwatch.baseline.placement import body_region_of, checked_sites


def test_sites_keep_their_order_and_lose_case_and_spacing():
    assert checked_sites([" Right  Base", "left base"]) == ("right base", "left base")


def test_sites_at_the_limits_are_taken():
    names = tuple(letter * 48 for letter in "abcdefgh")
    assert checked_sites(names) == names
    assert checked_sites(["back"], is_continuous=True) == ("back",)
    assert checked_sites([]) == ()


@pytest.mark.parametrize(
    ("names", "is_continuous", "cause"),
    [
        (["back", " BACK"], False, "two sites have the same name"),
        (list("abcdefghi"), False, "up to 8 sites"),
        (["a" * 49], False, "up to 48 characters"),
        (["back", " "], False, "1 to 64 characters of plain text"),
        (["back", "front"], True, "continuous measuring takes one site"),
    ],
)
def test_sites_that_no_device_could_use_are_refused(names, is_continuous, cause):
    with pytest.raises(InputError, match=cause):
        checked_sites(names, is_continuous=is_continuous)


@pytest.mark.parametrize(
    ("site", "expected"),
    [
        ("posterior base of the left lung", ("back", "left", "lower", True)),
        ("right_apex_front", ("front", "right", "upper", True)),
        ("right mid back 2", ("back", "right", "middle", False)),
        ("left right lower back", ("back", None, "lower", False)),
        ("trachea", (None, None, None, True)),
        ("below the neck", (None, None, None, False)),
        ("leftover", (None, None, None, False)),
        (None, (None, None, None, False)),
    ],
)
def test_a_name_gives_only_what_its_words_agree_on(site, expected):
    region = body_region_of(site)
    assert (region.view, region.side, region.height, region.is_exact) == expected
