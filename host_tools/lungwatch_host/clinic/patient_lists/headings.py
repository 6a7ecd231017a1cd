"""Which column of a list holds what. One that may matter is never left out without asking."""

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

from lungwatch_host.clinic.patient_lists import birthdays
from lungwatch_host.clinic.patient_lists.questions import Question, Questions
from lungwatch_host.db.texts import search_key
from lungwatch_host.spreadsheets.rows import Row, column_letters

# What each field is called here, and then its other headings.
_HEADINGS = {
    "name": "Name, full name, patient",
    "first": "First name, given name, forename, first, given names, forenames, first names",
    "middle": "Middle name, middle names, middle initial",
    "last": "Last name, family name, surname, last",
    "born": "Date of birth, born, dob, birth date, birthday, birth, date born, born on",
    "reference": "Record number, reference, ref, record, record no, mrn, id, patient number, "
    "patient no, hospital number, hospital no, nhs number, nhs no, medical record number, "
    "chart number",
    "phone": "Phone, phone number, phone no, telephone, telephone number, tel, tel no, mobile, "
    "mobile number, mobile no, mobile phone, cell, cell phone, home phone, work phone, landline, "
    "contact number",
    "device": "Device, device id",
    "diagnosis": "Diagnosis, primary diagnosis, condition, dx",
    "action-plan": "Action plan",
    "clinic-phone": "Clinic's phone, clinic phone, clinic phone number, clinic telephone",
    "emergency-number": "Emergency number",
    "reliever": "Reliever instruction, reliever test",
    "reliever-wait": "Reliever wait, wait minutes",
    "personal-best": "Personal best, best peak flow, personal best peak flow, best pef, best pefr, "
    "peak flow best, personal best pef, best peak flow l min",
    "sites": "Chest sites",
    "reminders": "Reminders, reminder times",
    "saturation": "Saturation limit, least saturation, least saturation percent, lowest saturation",
    "puffs": "Puffs limit, most puffs, max puffs",
    "slow": "Slow limit, slow rate, slow rate limit, rate under, slow per min",
    "fast": "Fast limit, fast rate, fast rate limit, rate over, fast per min",
    "wheeze": "Wheeze limit, wheeze percent",
    "slow-pulse": "Slow pulse limit, slow pulse, pulse under, slow pulse per min",
    "fast-pulse": "Fast pulse limit, fast pulse, pulse over, fast pulse per min",
}
LABELS = {field: headings.partition(",")[0] for field, headings in _HEADINGS.items()}
_FIELD_OF = {
    re.sub("[^a-z]", "", heading.lower()): field
    for field, headings in _HEADINGS.items()
    for heading in headings.split(",")
}
# Words in an unknown heading, and the fields that it may then mean.
_HINTS = {
    r"phone|mobile|\btel\b|emergency": ("phone", "clinic-phone", "emergency-number"),
    r"mrn|record|\bid\b|identifier|\bnhs\b": ("reference",),
    r"device": ("device",),
    r"diagnos|disease": ("diagnosis",),
    r"peak|\bpefr?\b|\bbest\b|\bpb\b": ("personal-best",),
    r"action|care plan": ("action-plan",),
    r"reliever": ("reliever",),
    r"remind": ("reminders",),
    r"\bsites\b": ("sites",),
    r"satur|spo2|\bsats?\b": ("saturation",),
    r"puff": ("puffs",),
    r"wheez": ("wheeze",),
    r"pulse|heart rate|\bhr\b": ("slow-pulse", "fast-pulse"),
    r"(?<!heart )\brate\b|\brr\b|\bslow\b|\bfast\b": ("slow", "fast"),
}
_NO_FIELD_HINT = re.compile(r"limit|threshold|watched")
_BIRTH_HINT = re.compile(r"birth|born|\bd\W?o\W?b|\bb\W?day|\bgeb|naiss|nacim|nasc|urodz|\bage\b")
_WHOSE = re.compile(r"\A(patient|pt|child|client)s?")
_OUR_FIRST_HEADINGS = ("patient", "record_number")
_OUR_OTHER_HEADINGS = ("patient_id", "best_peak_flow_l_min")
_IGNORE = {"ignore": "Leave it out"}


@dataclass(frozen=True)
class Columns:
    places: dict[str, list[int]]  # of each field. Only phones can have several
    unread: list[str]


def field_of(heading: str) -> str | None:
    letters = re.sub(r"\(.*\)|[^a-z]", "", search_key(heading[:100]))
    return _FIELD_OF.get(letters) or _FIELD_OF.get(_WHOSE.sub("", letters))


def count_known(row: Row) -> int:
    """How many fields it would head. It is 0 if no name is among them."""
    fields = set(map(field_of, row.cells.values())) - {None}
    return len(fields) if fields & {"name", "last"} else 0


def find_columns(top: Row, rows: Sequence[Row], questions: Questions) -> Columns:
    used = sorted({at for row in rows for at in row.cells})
    # The other columns of our own tables are measurements, and ids that are no record numbers.
    is_ours = (top.cells.get(0), top.cells.get(1)) == _OUR_FIRST_HEADINGS
    by_field = defaultdict(list)
    for at, heading in top.cells.items():
        if is_ours and heading in _OUR_OTHER_HEADINGS:
            continue
        if (field := field_of(heading)) and at in used:
            by_field[field].append(at)
    if {"first", "last"} <= by_field.keys():
        by_field.pop("name", None)
    places = {
        field: found if field == "phone" else _one_of(field, found, top, rows, questions)
        for field, found in by_field.items()
    }
    if not is_ours:
        for at in used:
            if at <= max(top.cells) and not field_of(top.cells.get(at, "")):
                _ask_about(at, places, top, rows, questions)
    questions.stop_if_unanswered()
    read = {at for found in places.values() for at in found}
    return Columns(places, [_describe(top, at) for at in used if at not in read])


def _one_of(
    field: str, found: list[int], top: Row, rows: Sequence[Row], questions: Questions
) -> list[int]:
    if all(row.cells.get(at) == row.cells.get(found[0]) for at in found[1:] for row in rows):
        return found[:1]
    names = {column_letters(at): _describe(top, at) for at in found}
    text = f"the columns {' and '.join(names.values())} mean the same; say which to read"
    answer = questions.ask(Question("columns", field, text, names))
    return [at for at in found if column_letters(at) == answer]


def _ask_about(
    at: int, places: dict[str, list[int]], top: Row, rows: Sequence[Row], questions: Questions
) -> None:
    """If that unknown column may matter, asks what it holds, and adds it to `places`."""
    heading = search_key(top.cells.get(at, "")[:100]).replace("_", " ")
    hinted = [
        each for words, found in _HINTS.items() if re.search(words, heading) for each in found
    ]
    fields = [each for each in hinted if each == "phone" or each not in places]
    name = _describe(top, at)
    if _may_be_birth(at, heading, places.get("born", []), rows):
        fields = ["born"]
        text = (
            f"the column {name} may tell of the date of birth, "
            "without which a child gets an adult's limits"
        )
    elif fields or _NO_FIELD_HINT.search(heading):
        text = f"the column {name} may matter, but its heading does not say just what it holds"
    else:
        return
    choices = {each: f"Read it as: {LABELS[each]}" for each in fields} | _IGNORE
    answer = questions.ask(Question("columns", f"column-{column_letters(at)}", text, choices))
    if answer and answer in fields:
        places.setdefault(answer, []).append(at)


def _may_be_birth(at: int, heading: str, born_at: list[int], rows: Sequence[Row]) -> bool:
    undated = [x.cells[at] for x in rows if at in x.cells and x.cells.keys().isdisjoint(born_at)]
    if _BIRTH_HINT.search(heading):
        return bool(undated)
    return not born_at and any(map(birthdays.looks_like_a_date, undated))


def _describe(top: Row, at: int) -> str:
    return f"'{top.cells[at][:60]}'" if at in top.cells else column_letters(at)
