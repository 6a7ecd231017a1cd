"""Finds what looks like a date in a name or a tag, and lists every way in which it could be read.

General date parsers choose one reading, and find a date in almost any number. Here the choice is
left to `dates.py`, which can see the folder's other names.
"""

import re
import unicodedata
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import UTC, date, datetime, time, timedelta, timezone
from typing import Literal

DateOrder = Literal["day-first", "month-first", "year-first"]

# A clock that was never set starts in 1904, 1970, 1980, 2000 or 2001.
FIRST_YEAR = 2002
# For two-digit years and Unix times. Each year more would let in more numbers that are no dates.
_FIRST_RECENT_YEAR = 2015

# In English, German, French, Spanish, Portuguese, Italian and Dutch, without accents.
_MONTH_NAMES = (
    "jan january januar janvier janv enero ene janeiro gennaio januari",
    "feb february februar fevrier fevr febrero fevereiro fev febbraio februari",
    "mar march marz maerz mars marzo marco maart mrt",
    "apr april avril avr abril abr aprile",
    "may mai mayo maio maggio mei",
    "jun june juni juin junio junho giugno",
    "jul july juli juillet juil julio julho luglio",
    "aug august aout agosto augustus",
    "sep sept september septembre septiembre setembro settembre",
    "oct october oktober okt octobre octubre outubro ottobre",
    "nov november novembre noviembre novembro",
    "dec december dezember dez decembre diciembre dic dezembro dicembre",
)
_MONTHS = {name: at for at, names in enumerate(_MONTH_NAMES, 1) for name in names.split()}
_MONTH = rf"(?<![a-z])(?P<month>{'|'.join(_MONTHS)})(?![a-z])"
_DAY = r"(?P<day>\d\d?)(?:st|nd|rd|th|er)?"
_YEAR = r"(?P<year>(?:19|2\d)\d\d)"
_GAP = r"[ _.,-]{0,3}(?:(?:of|de)[ _])?"

_AFTERNOON = ("pm", "p.m", "下午", "晚上", "午後", "오후")
_HALF_OF_DAY = "|".join(map(re.escape, ("am", "a.m", "上午", "午前", "오전", *_AFTERNOON)))
_TIME = re.compile(
    rf"""(?P<lead>[ _.,@(-]{{0,3}}(?:(?:t|at|um|om|a|as|alle|a[ ]las)[ _]?)?)
    (?:(?P<half_before>{_HALF_OF_DAY})[ ]?)?
    (?!20\d\d[._-]\d\d?[._-]\d)  # another date
    (?: (?P<digits>\d{{4}}(?:\d\d(?:\d{{3}})?)?)
      | (?P<hour>\d\d?)
        (?: (?P<mark>[:._h時时시-])[ ]?(?P<minute>\d\d)
            (?:(?:(?P=mark)|[m分]|분[ ]?)(?P<second>\d\d))?
          | (?=[ ]?[ap]\.?m(?![a-z])) ) )
    (?!\d|[ ]?k?hz)(?:\.\d+)?
    (?:[ _-]?(?P<half>{_HALF_OF_DAY})(?![a-z]))?
    (?: (?P<offset>(?:[ _]?(?:utc|gmt))?[ ]?[+-](?:0\d|1[0-4]):?(?:00|30|45))(?!\d)
      | (?P<utc>z|[ _]?(?:utc|gmt))(?![a-z+]) )?""",
    re.VERBOSE,
)

# The words that may stand before a date or a number, and say what it is.
_BIRTH_WORDS = {"dob", "born", "birth", "birthday", "birthdate", "geb", "geboren"}
_NUMBER_WORDS = {
    *("patient", "pat", "pt", "p", "subject", "subj", "sub", "participant", "case", "study"),
    *("id", "pid", "mrn", "nhs", "no", "nr", "num", "number", "#", "sn", "serial", "tel", "phone"),
}
RECORDER_WORDS = {"recording", "audio", "voice", "rec", "aud", "ptt", "vid", "vn", "wav", "mic"}


@dataclass(frozen=True)
class Stamp:
    """Text with the form of a date. It has no readings if no calendar has such a day."""

    text: str
    readings: Mapping[DateOrder, date]
    form: str  # stamps of one form, in one folder, are taken to be written in one order
    word_before: str = ""
    time_of_day: time | None = None  # with a zone only if the text gives one
    is_bare: bool = False  # it could as well be a patient's number, a counter or a version
    needs_others: bool = False  # so much so that only others like it make it a date
    has_short_year: bool = False
    has_year: bool = True  # if not, its readings are in a leap year


def stamps_in(text: str, latest: date) -> list[Stamp]:
    """Dates of birth, and numbers that are labelled as something else, are left out."""
    text, stamps = _plain(text), []
    for pattern, read in _FORMS:
        start = 0
        while match := pattern.search(text, start):
            stamp, start = read(match, latest), match.end()
            clock, end = _time_at(text, start)
            if not stamp.readings and not stamp.is_bare and not stamp.has_short_year:
                start = match.start() + 1  # "12 25 2026-03-01" holds a date further on
                continue
            stamp = _in_context(stamp, text[: match.start()], clock, text[start:end])
            if _is_date_of_recording(stamp, text[: match.start()]):
                stamps.append(stamp)
            # So that no later form finds another date among the same digits.
            used = end if clock and stamp.readings else start
            text = text[: match.start()] + "|" * (used - match.start()) + text[used:]
    return stamps


def time_in(stem: str) -> time | None:
    """For a file that is named by the time alone, in a folder that is named by the day."""
    text = _plain(stem)
    clock, end = _time_at(text, 0)
    return clock if end == len(text) else None


def _plain(text: str) -> str:
    """In lower case, with ASCII digits and spaces, and no accents."""
    letters = (
        str(unicodedata.decimal(each, each))
        for each in unicodedata.normalize("NFKD", text[:300].casefold())
        if not unicodedata.combining(each) and unicodedata.category(each) != "Cf"
    )
    return unicodedata.normalize("NFC", re.sub("[\u2010-\u2015]", "-", "".join(letters)))


def _in_context(stamp: Stamp, before: str, clock: time | None, time_text: str) -> Stamp:
    words = re.findall(r"[^\W\d_]+|#", before)
    is_next_to_word = re.search(r"([^\W\d_]|#)[ _.:=(-]*$", before)
    stamp = replace(stamp, word_before=words[-1] if is_next_to_word else "")
    if clock is None or stamp.time_of_day:
        return stamp
    # Four digits could be a counter, so they vouch for less than a time that is written out.
    is_bare = stamp.is_bare and len(re.sub(r"^\D+", "", time_text)) <= 4
    return replace(stamp, time_of_day=clock, is_bare=is_bare, needs_others=False)


def _is_date_of_recording(stamp: Stamp, before: str) -> bool:
    word = stamp.word_before
    if word in _BIRTH_WORDS:
        return False
    if not stamp.is_bare:
        return True
    is_code = before[-1:].isalpha() and word.isascii() and len(word) <= 3  # as in AB20190412
    return word not in _NUMBER_WORDS and (not is_code or word in RECORDER_WORDS)


def _time_at(text: str, start: int) -> tuple[time | None, int]:
    """The time of day that begins at `start`, and where it ends."""
    match = _TIME.match(text, start)
    if not match:
        return None, start
    half = match["half"] or match["half_before"]
    if digits := match["digits"]:
        if digits.startswith("00" if len(digits) == 4 else "0000") and "t" not in match["lead"]:
            return None, start  # a recorder's counter, as in 260301_0012
        hour, minute, second = int(digits[:2]), int(digits[2:4]), int(digits[4:6] or 0)
    else:
        hour, minute, second = (int(match[each] or 0) for each in ("hour", "minute", "second"))
        if len(match["hour"]) == 1 and match["mark"] in ("_", "-") and not (half or second):
            return None, start  # a site and a take, as in 2026-03-01_2_10
    if half and 1 <= hour <= 12:
        hour = hour % 12 + (12 if half in _AFTERNOON else 0)
    if hour > 23 or minute > 59 or second > 59:
        return None, start
    return time(hour, minute, second, tzinfo=_zone_of(match)), match.end()


def _zone_of(match: re.Match[str]) -> timezone | None:
    offset = match["offset"]
    if not offset:
        return UTC if match["utc"] else None
    if offset.startswith("-") and ":" not in offset and match["lead"] != "t":
        return None  # only a hyphen, and another number
    digits = re.sub(r"\D", "", offset)
    size = timedelta(hours=int(digits[:2]), minutes=int(digits[2:]))
    return timezone(-size if "-" in offset else size)


def _real(ways: Mapping[DateOrder, tuple[int, int, int]]) -> dict[DateOrder, date]:
    """Those of the (year, month, day) that the calendar has."""
    readings = {}
    for order, numbers in ways.items():
        with suppress(ValueError):
            readings[order] = date(*numbers)
    return readings


def _year_last(first: int, second: int, year: int) -> dict[DateOrder, date]:
    return _real({"day-first": (year, second, first), "month-first": (year, first, second)})


def _recent(readings: Mapping[DateOrder, date], latest: date) -> dict[DateOrder, date]:
    first = date(_FIRST_RECENT_YEAR, 1, 1)
    return {order: day for order, day in readings.items() if first <= day <= latest}


def _read_plain(match: re.Match[str], latest: date) -> Stamp:
    """A form that says which number is which."""
    month = _MONTHS.get(match["month"]) or int(match["month"])
    year = match.groupdict().get("year")
    full_year = int(year or 2000) + (2000 if year and len(year) == 2 else 0)
    readings = _real({"year-first": (full_year, month, int(match["day"]))})
    if year and len(year) == 2:
        readings = _recent(readings, latest)
    return Stamp(match[0], readings, "plain", has_year=bool(year))


def _read_year_last(match: re.Match[str], latest: date) -> Stamp:
    readings = _year_last(int(match["first"]), int(match["second"]), int(match["year"]))
    return Stamp(match[0], readings, f"year last, with '{match['mark']}'")


def _read_eight_digits(match: re.Match[str], latest: date) -> Stamp:
    text = match[0]
    readings = _real({"year-first": (int(text[:4]), int(text[4:6]), int(text[6:]))})
    readings |= _year_last(int(text[:2]), int(text[2:4]), int(text[4:]))
    # A few years to come are kept, so that a wrong clock can be named as the cause.
    near = {order: day for order, day in readings.items() if 1970 <= day.year <= latest.year + 20}
    return Stamp(text, near, "eight digits", is_bare=True)


def _read_short_year(match: re.Match[str], latest: date) -> Stamp:
    first, second, third = match["first"], int(match["second"]), match["third"]
    readings = _year_last(int(first), second, 2000 + int(third))
    readings |= _real({"year-first": (2000 + int(first), second, int(third))})
    mark = match.groupdict().get("mark")
    form = f"short year, with '{mark}'" if mark else SIX_DIGITS
    readings = _recent(readings, latest)
    return Stamp(match[0], readings, form, is_bare=True, needs_others=True, has_short_year=True)


def _read_unix_time(match: re.Match[str], latest: date) -> Stamp:
    moment = datetime.fromtimestamp(int(match[0][:10]), UTC)
    readings = _recent({"year-first": moment.date()}, latest)
    return Stamp(match[0], readings, UNIX_TIME, time_of_day=moment.timetz(), is_bare=True)


SIX_DIGITS, UNIX_TIME = "six digits", "Unix time"


def _forms() -> Iterator[tuple[str, Callable[[re.Match[str], date], Stamp]]]:
    """The surest first, since each takes its digits away from the rest."""
    month = r"(?P<month>\d\d?)"
    yield rf"{_YEAR}(?P<mark>[._/:-]){month}(?P=mark){_DAY}(?!\d)", _read_plain
    yield rf"{_YEAR} ?[年년] ?{month} ?[月월] ?{_DAY} ?[日일号]?", _read_plain
    yield rf"{_DAY}{_GAP}{_MONTH}{_GAP}{_YEAR}(?!\d)", _read_plain
    yield rf"{_MONTH}{_GAP}{_DAY}[ _.,-]{{1,3}}{_YEAR}(?!\d)", _read_plain
    yield rf"{_YEAR}[ _./-]?{_MONTH}[ _./-]?{_DAY}(?!\d)", _read_plain
    three_numbers = r"(?P<first>\d\d?)(?P<mark>{})(?P<second>\d\d?)(?P=mark)"
    yield three_numbers.format("[ ._-]") + rf"{_YEAR}(?!\d)", _read_year_last
    yield rf"{_YEAR}(?P<mark>\.? ){month}(?P=mark){_DAY}(?!\d)", _read_plain
    # With the time straight after: 202603010715, 20260301071500 and its milliseconds.
    yield r"\d{8}(?=(\d{4}|\d{6}|\d{9})?(?!\d))", _read_eight_digits
    yield r"\d{10}(\d{3})?(?!\d)", _read_unix_time
    yield r"(?P<first>\d\d)(?P<second>\d\d)(?P<third>\d\d)(?!\d)", _read_short_year
    yield three_numbers.format("[.-]") + r"(?P<third>\d\d)(?!\d)", _read_short_year
    yield rf"{_DAY}(?P<mark>-?){_MONTH}(?P=mark)(?P<year>\d\d)(?![.:h-]?\d)", _read_plain
    yield rf"{_DAY}{_GAP}{_MONTH}", _read_plain
    yield rf"{_MONTH}{_GAP}{_DAY}(?!\d)", _read_plain


_FORMS = [(re.compile(rf"(?<!\d){pattern}"), read) for pattern, read in _forms()]
