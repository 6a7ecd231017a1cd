"""FHIR R4's searches: what each parameter means, and the pages of the results."""

import calendar
import math
import re
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from datetime import MAXYEAR, MINYEAR, UTC, datetime
from fractions import Fraction
from typing import NamedTuple

import sqlalchemy as sa

from lungwatch.errors import InputError, printable
from lungwatch.limits import MAX_FHIR_PAGE_ITEMS, MAX_FHIR_SEARCH_VALUES
from lungwatch_host.clinic.exchange import fhir
from lungwatch_host.clinic.exchange.fhir import ENTRY_KINDS, KINDS, READING_KINDS, Coding, Resource
from lungwatch_host.db import merged_patients, patients, revisions
from lungwatch_host.db.revisions import PER_MS, Order, Position, Query, Span

Parameters = Sequence[tuple[str, str]]

CURSOR = "_cursor"
# Each parameter's type, as the CapabilityStatement gives it.
SEARCH_PARAMETERS = {
    "Observation": {
        "_id": "token",
        "_lastUpdated": "date",
        "category": "token",
        "code": "token",
        "date": "date",
        "identifier": "token",
        "patient": "reference",
        "performer": "reference",
        "subject": "reference",
    },
    "Patient": {"_id": "token", "identifier": "token"},
}
CONTROLS = {"Observation": ("_sort", "_count"), "Patient": ("_count",)}
_ORDERS: dict[str, Order] = {"date": "date", "_lastUpdated": "revision"}
_DEFAULT_COUNT = 400
# Only its message says whether a reading has a tidal volume, so a page may have to look for long.
_MAX_ROWS_FOR_A_PAGE, _ROWS_AT_ONCE = 5000, 100
_DATE = re.compile(
    r"(?P<prefix>eq|ne|gt|lt|ge|le|sa|eb|ap|[<>]=?)?(?P<year>\d{4})(-(?P<month>\d\d)(-(?P<day>\d\d)"
    r"(?P<time>T\d\d:\d\d(?P<second>:\d\d(\.(?P<fraction>\d{1,9}))?)?(Z|[+-]\d\d:\d\d)?)?)?)?",
    re.ASCII,
)
# fhirclient writes these for its own `$gt` and the like.
_PREFIX_OF_SIGN = {">": "gt", "<": "lt", ">=": "ge", "<=": "le"}
_CURSOR = re.compile(r"(-?\d{1,17}(?:\.\d{1,30})?)_(\d{1,18})_(\d{1,2})", re.ASCII)


@dataclass(frozen=True)
class Page:
    resources: list[Resource]
    next_cursor: str | None
    warnings: Sequence[str] = ()


class _Token(NamedTuple):
    system: str | None  # None for any, and empty for none
    code: str  # empty for any

    def matches(self, coding: Coding) -> bool:
        return self.system in (None, coding.system) and self.code in ("", coding.code)


@dataclass
class ObservationSearch:
    query: Query = field(default_factory=Query)
    names: set[str] = field(default_factory=lambda: set(KINDS))
    ids: set[str] | None = None
    identifiers: list[list[_Token]] = field(default_factory=list)
    count: int = _DEFAULT_COUNT
    start: Position | None = None
    skip: int = 0  # how many of the first row's Observations were on the page before
    warnings: list[str] = field(default_factory=list)

    def matches(self, name: str, observation: Resource) -> bool:
        (identifier,) = observation["identifier"]
        return (
            name in self.names
            and (self.ids is None or observation["id"] in self.ids)
            and _has_all(self.identifiers, [Coding(identifier["system"], identifier["value"])])
        )


def parse_observation_search(parameters: Parameters, base: str, now_s: float) -> ObservationSearch:
    """A repeated parameter means "and", and a comma means "or". `base` is the server's address."""
    search = ObservationSearch()
    query, sort = search.query, None
    for name, values in _split(parameters, "Observation"):
        if name in ("patient", "subject", "performer"):
            ids = {_patient_id(name, each, base) for each in values}
            query.patient_ids = _narrowed(query.patient_ids, ids)
            if name == "performer":
                search.names &= set(ENTRY_KINDS)
        elif name in ("code", "category"):
            search.names &= _kinds_with(name, [_token(name, each) for each in values])
        elif name == "date":
            query.taken.append([x for each in values for x in _taken_spans(each, now_s)])
        elif name == "_lastUpdated":
            query.revised.append([x for each in values for x in _revised_spans(each, now_s)])
        elif name == "_id":
            search.ids = _narrowed(search.ids, set(values))
            query.keys = {each.partition("-")[0] for each in search.ids}
        elif name == "identifier":
            search.identifiers.append(tokens := [_token(name, each) for each in values])
            if all(each.code for each in tokens):
                query.ids = _narrowed(query.ids, {each.code.partition("/")[0] for each in tokens})
        elif name == "_sort":
            sort = values[0]
        elif name == "_count":
            search.count = _count(values[0])
        else:
            search.start, search.skip = _parse_cursor(values[0])

    query.with_readings = not search.names.isdisjoint(READING_KINDS)
    if not search.names.issuperset(ENTRY_KINDS):
        query.entry_contents = sorted(search.names.intersection(ENTRY_KINDS))
    if sort:
        if sort.removeprefix("-") not in _ORDERS:
            raise InputError(f"_sort takes one of {', '.join(_ORDERS)}; got {sort}")
        query.order, query.is_descending = _ORDERS[sort.removeprefix("-")], sort.startswith("-")
    elif query.revised:
        # What changes while a program pages then comes last, and its next poll misses nothing.
        query.order = "revision"
    return search


def resolve_patients(db: sa.Connection, search: ObservationSearch) -> None:
    """Neither an unknown id nor that of a merged record may look like a patient with no findings.

    R4 makes the first no error. The second finds the record that it is now part of.
    """
    if not (named := set(search.query.patient_ids or ())):
        return
    moved = merged_patients.successors(db, named)
    known = {each.id for each in patients.find_patients(db, named)}
    search.query.patient_ids = known.union(moved.values())
    search.warnings += [f"Patient {old} was merged into {new}" for old, new in moved.items()]
    if unknown := sorted(named.difference(known, moved)):
        search.warnings.append(f"There is no patient {', '.join(unknown)}")


def observation_page(db: sa.Connection, search: ObservationSearch) -> Page:
    found: list[Resource] = []
    for looked_at, row in enumerate(_rows(db, search) if search.names else ()):
        if looked_at == _MAX_ROWS_FOR_A_PAGE:
            return Page(found, _cursor(row.position, 0), search.warnings)
        skip = search.skip if row.position == search.start else 0
        for place, (name, observation) in enumerate(fhir.observations_of(row).items()):
            if place >= skip and search.matches(name, observation):
                if len(found) == search.count:
                    return Page(found, _cursor(row.position, place), search.warnings)
                found.append(observation)
    return Page(found, None, search.warnings)


def patient_page(db: sa.Connection, parameters: Parameters) -> Page:
    """In the order of their ids. A record that was merged is found only by its `_id`."""
    ids, identifiers, count, after = None, [], _DEFAULT_COUNT, ""
    for name, values in _split(parameters, "Patient"):
        if name == "_id":
            ids = _narrowed(ids, set(values))
        elif name == "identifier":
            identifiers.append([_token(name, each) for each in values])
        elif name == "_count":
            count = _count(values[0])
        else:
            after = values[0]
    resources = [
        fhir.patient_resource(each)
        for each in patients.find_patients(db, ids)
        if _has_all(identifiers, [Coding("", each.reference)] if each.reference else [])
    ]
    if ids and not identifiers:
        moved = merged_patients.successors(db, ids)
        resources += [fhir.merged_patient_resource(old, new) for old, new in moved.items()]
    found = sorted((each for each in resources if each["id"] > after), key=lambda x: x["id"])
    return Page(found[:count], found[count - 1]["id"] if len(found) > count else None)


def _rows(db: sa.Connection, search: ObservationSearch) -> Iterator[revisions.Revision]:
    start = search.start
    while True:
        rows = revisions.find(db, search.query, start, _ROWS_AT_ONCE + 1)
        yield from rows[:_ROWS_AT_ONCE]
        if len(rows) <= _ROWS_AT_ONCE:
            return
        start = rows[-1].position


def _split(parameters: Parameters, resource_type: str) -> list[tuple[str, list[str]]]:
    """Each parameter's name and its alternatives. A control may have one value."""
    controls = (*CONTROLS[resource_type], CURSOR)
    if sum(1 + text.count(",") for _, text in parameters) > MAX_FHIR_SEARCH_VALUES:
        raise InputError(f"a search may have up to {MAX_FHIR_SEARCH_VALUES} values")
    known, found = SEARCH_PARAMETERS[resource_type], list[tuple[str, list[str]]]()
    for full_name, text in parameters:
        name = full_name.removesuffix(":Patient")
        if known.get(name) != "reference":
            name = full_name
        if name not in known and name not in controls:
            raise InputError(
                f"this server cannot search by {printable(name)}; "
                f"for {resource_type} it takes {', '.join([*known, *controls])}"
            )
        values = _split_unescaped(text, ",")
        # R4 would ignore it, and a program's unset variable would fetch every patient.
        if not all(each.strip() and each.isprintable() for each in values):
            raise InputError(f"{name} has a value that is empty, or is not plain text")
        if name in controls and (len(values) > 1 or name in dict(found)):
            raise InputError(f"{name} takes one value")
        found.append((name, values))
    return found


def _split_unescaped(text: str, separator: str) -> list[str]:
    parts = [""]
    for each in re.findall(r"\\.|.", text, re.DOTALL):
        if each == separator:
            parts.append("")
        else:
            parts[-1] += each
    return parts


def _narrowed(so_far: Collection[str] | None, allowed: set[str]) -> set[str]:
    return allowed if so_far is None else allowed.intersection(so_far)


def _patient_id(name: str, reference: str, base: str) -> str:
    patient_id = reference.removeprefix(f"{base}/").removeprefix("Patient/")
    if not re.fullmatch(r"[A-Za-z0-9.-]{1,64}", patient_id):
        raise InputError(f"{name} takes a patient of this server, as ID or Patient/ID")
    return patient_id


def _token(name: str, text: str) -> _Token:
    parts = [re.sub(r"\\([,|$\\])", r"\1", each) for each in _split_unescaped(text, "|")]
    if len(parts) > 2 or not any(parts):
        raise InputError(f"{name} takes code, system|code, system| or |code; got {text}")
    return _Token(parts[0] if len(parts) == 2 else None, parts[-1])


def _has_all(wanted: Iterable[Sequence[_Token]], codings: Sequence[Coding]) -> bool:
    return all(any(x.matches(coding) for x in tokens for coding in codings) for tokens in wanted)


def _kinds_with(parameter: str, tokens: Sequence[_Token]) -> set[str]:
    return {
        name
        for name, kind in KINDS.items()
        if _has_all([tokens], kind.codings if parameter == "code" else [kind.category_coding])
    }


def _count(text: str) -> int:
    if not re.fullmatch(r"[1-9][0-9]{0,17}", text):
        raise InputError(f"_count is a whole number from 1; got {text}")
    return min(int(text), MAX_FHIR_PAGE_ITEMS)


def _cursor(position: Position, skip: int) -> str:
    return f"{position[0]}_{position[1]}_{skip}"


def _parse_cursor(text: str) -> tuple[Position, int]:
    if not (parts := _CURSOR.fullmatch(text)):
        raise InputError(f"{CURSOR} comes from a Bundle's next link")
    value, number, skip = parts.groups()
    return (float(value) if "." in value else int(value), int(number)), int(skip)


class _Range(NamedTuple):
    """What a date stands for, in Unix seconds: 2027-01 is the whole month."""

    prefix: str
    start_s: Fraction
    end_s: Fraction  # not included


def _taken_spans(text: str, now_s: float) -> list[Span]:
    """An Observation's own time stands for whole seconds."""
    prefix, start_s, end_s = _parse_date("date", text, now_s)
    if prefix == "sa":
        return [Span(starts_from=math.ceil(end_s))]
    if prefix == "eb":
        return [Span(ends_before=math.floor(start_s))]
    if prefix == "ap":
        return [Span(ends_from=math.floor(start_s), starts_before=math.ceil(end_s))]
    return _spans(prefix, math.ceil(start_s), math.floor(end_s))


def _revised_spans(text: str, now_s: float) -> list[Span]:
    """`lastUpdated` is an instant."""
    prefix, start_s, end_s = _parse_date("_lastUpdated", text, now_s)
    start, end = (math.ceil(each * 1000) * PER_MS for each in (start_s, end_s))
    if prefix == "gt" and "T" in text:
        # Else a program that drops the milliseconds would miss the rest of that second.
        end = (math.floor(start_s * 1000) + 1) * PER_MS
    return _spans({"sa": "gt", "eb": "lt", "ap": "eq"}.get(prefix, prefix), start, end)


def _spans(prefix: str, start: int, end: int) -> list[Span]:
    within = Span(starts_from=start, ends_before=end)
    above, below = Span(ends_from=end), Span(starts_before=start)
    return {
        "eq": [within],
        "ne": [above, below],
        "gt": [above],
        "lt": [below],
        "ge": [above, within],
        "le": [below, within],
    }[prefix]


def _parse_date(name: str, text: str, now_s: float) -> _Range:
    """One with no zone is in the clinic's."""
    # A plus that was not escaped in the address arrives as a space.
    parts = _DATE.fullmatch(text.replace(" ", "+"))
    try:
        if parts is None:
            raise ValueError
        start_s, end_s = _bounds_s(parts)
    except (ValueError, OverflowError):
        raise InputError(
            f"{name} takes a date such as 2027-01, ge2027-01-02 or lt2027-01-02T08:30:00Z; "
            f"got {text}"
        ) from None
    if parts["prefix"] == "ap":
        margin_s = max(start_s - Fraction(now_s), Fraction(now_s) - end_s, Fraction(0)) / 10
        start_s, end_s = start_s - margin_s, end_s + margin_s
    return _Range(_PREFIX_OF_SIGN.get(parts["prefix"], parts["prefix"] or "eq"), start_s, end_s)


def _bounds_s(parts: re.Match[str]) -> tuple[Fraction, Fraction]:
    day = f"{parts['year']}-{parts['month'] or '01'}-{parts['day'] or '01'}"
    start = datetime.fromisoformat(day + (parts["time"] or "")).replace(microsecond=0)
    if parts["time"]:
        digits = parts["fraction"] or ""
        length_s = Fraction(1 if parts["second"] else 60, 10 ** len(digits))
        start_s = _unix_s(start) + int(digits or 0) * length_s
        return start_s, start_s + length_s
    if parts["day"]:
        last_day = start
    elif parts["month"]:
        last_day = start.replace(day=calendar.monthrange(start.year, start.month)[1])
    else:
        last_day = start.replace(month=12, day=31)
    return _unix_s(start), _unix_s(last_day.replace(hour=23, minute=59, second=59)) + 1


def _unix_s(moment: datetime) -> Fraction:
    # Programs write the years 1 and 9999 for "always", where no local zone can be worked out.
    if moment.tzinfo is None and moment.year in (MINYEAR, MAXYEAR):
        moment = moment.replace(tzinfo=UTC)
    return Fraction(moment.timestamp())
