"""What a list would change in the clinic, and changing it: all of it, or nothing."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal

import sqlalchemy as sa

from lungwatch.errors import InputError
from lungwatch_host.clinic import care
from lungwatch_host.clinic.limits import check_own_limits
from lungwatch_host.clinic.patient_lists import duplicates, plan_columns
from lungwatch_host.clinic.patient_lists.questions import Question, Questions, refusal, refuse_any
from lungwatch_host.clinic.patient_lists.sheet import Entry
from lungwatch_host.clinic.plans import editing
from lungwatch_host.clinic.plans.wording import describe_parts
from lungwatch_host.db import assignments, audit, devices, merged_patients, patients
from lungwatch_host.db.care_plans import WholePlan
from lungwatch_host.db.patients import Details

Action = Literal["enrol", "update", "skip", "ask"]
_OUTCOMES = {"enrol": "enrolled", "update": "updated", "skip": "skipped", "ask": "a question"}
_DISCHARGED = "discharged earlier; search for them, and take them back onto the worklist"
_MAX_CANDIDATES = 5
_DETAILS = {"name": "Name", "born": "Born", "reference": "Record number", "phone": "Phone"}


@dataclass(frozen=True)
class Record:
    """What a list can say of a patient."""

    details: Details
    device_id: str | None = None
    care_plan: WholePlan | None = None  # None where no line has had a part of it


@dataclass(eq=False)
class _Person:
    """A patient of the clinic or of an earlier line, as the lines so far would leave them."""

    key: str  # their id, if they have one
    record: Record
    is_enrolled: bool = False
    is_discharged: bool = False
    line: int | None = None  # the first that is about them


@dataclass(frozen=True)
class Step:
    entry: Entry
    action: Action
    words: str  # what changes, or why nothing does
    person_key: str = ""
    before: Record | None = None
    after: Record | None = None

    @property
    def outcome(self) -> str:
        return ": ".join(filter(None, (_OUTCOMES[self.action], self.words)))


@dataclass(frozen=True)
class Plan:
    steps: list[Step]
    questions: Questions

    def count(self, action: Action) -> int:
        return sum(each.action == action for each in self.steps)

    @property
    def texts_to_confirm(self) -> list[str]:
        """Those that a person must see, and find right, before they are stored."""
        entries = (each.entry for each in self.steps if each.action != "skip")
        return list(dict.fromkeys(text for each in entries for text in each.may_be_garbled))

    @property
    def remarks(self) -> list[str]:
        latest = {each.person_key: each.after for each in self.steps if each.after}
        count = sum(each.details.born is None for each in latest.values())
        return [f"No date of birth, and so an adult's limits: {count} patient(s)"] if count else []


def make_plan(
    db: sa.Connection, entries: Sequence[Entry], questions: Questions, now_s: float
) -> Plan:
    """Says what each line would do, or refuses the whole list. Questions may be left open."""
    planner, steps, faults = _Planner(db, questions, now_s), [], []
    for entry in entries:
        try:
            steps.append(planner.step_for(entry))
        except InputError as error:
            faults.append(f"{_where(entry)}{error}")
    refuse_any(faults)
    return Plan(steps, questions)


def carry_out(
    db: sa.Connection, plan: Plan, author: str, now_s: float, is_encoding_confirmed: bool = False
) -> list[str]:
    """Returns the new patients' ids."""
    plan.questions.stop_if_unanswered()
    if plan.texts_to_confirm and not is_encoding_confirmed:
        raise InputError(refusal(["confirm that the names are spelt correctly"]))
    new_ids: dict[str, str] = {}
    for step in plan.steps:
        if step.after is None:
            continue
        before, after = step.before or Record(step.after.details), step.after
        try:
            if step.action == "enrol":
                new_ids[step.person_key] = patients.enrol_patient(db, after.details, now_s)
            patient_id = new_ids.get(step.person_key, step.person_key)
            if step.entry.line:
                audit.record_action(db, f"imported line {step.entry.line} of a list", patient_id)
            if after.details != before.details:
                care.change_details(db, patient_id, after.details, now_s)
            if after.care_plan and after.care_plan != before.care_plan:
                editing.save_plan(db, patient_id, after.care_plan, author, now_s)
            if after.device_id and not before.device_id:
                devices.assign(db, after.device_id, patient_id, now_s)
        except InputError as error:
            raise InputError(refusal([f"{_where(step.entry)}{error}"])) from None
    return list(new_ids.values())


class _Planner:
    def __init__(self, db: sa.Connection, questions: Questions, now_s: float) -> None:
        self._db, self._questions, self._now_s = db, questions, now_s
        self._free_devices = set(devices.free_ids(db))
        self._first_plan = editing.first_draft(db, WholePlan())
        self._index = duplicates.Index[_Person]()
        device_of = {x.patient_id: x.device_id for x in assignments.current_by_device(db).values()}
        people = {}
        for each in patients.find_patients(db):
            record = Record(each.details, device_of.get(each.id))
            people[each.id] = _Person(each.id, record, True, bool(each.discharged_s))
            self._index.add(each.details, people[each.id])
        for merged in merged_patients.find_merged(db):
            self._index.add(merged.details, people[merged.patient_id])

    def step_for(self, entry: Entry) -> Step:
        near = self._index.near(entry.details)
        sure = {person for known, person in near if _is_surely(person, known, entry)}
        if len(sure) == 1:
            return self._update(entry, sure.pop(), is_agreed=False)
        likely: dict[_Person, str] = {}
        for known, person in near:
            # A list may mend a date of birth in the clinic, but not one of its own.
            if person.line is not None and duplicates.are_namesakes(known, entry.details):
                continue
            if reason := duplicates.likeness(known, entry.details):
                likely.setdefault(person, reason)
        return self._ask_who(entry, likely) if likely else self._enrol(entry)

    def _ask_who(self, entry: Entry, likely: dict[_Person, str]) -> Step:
        people = list(likely)[:_MAX_CANDIDATES]
        names = ["same"] if len(people) == 1 else [f"same-{n + 1}" for n in range(len(people))]
        same = dict(zip(names, people, strict=True))
        choices = {name: self._describe_same(entry, person) for name, person in same.items()}
        reference = entry.details.reference
        is_taken = reference and any(x.record.details.reference == reference for x in people)
        if not (is_taken or duplicates.has_rounded(reference)):
            choices["new"] = "Someone else: enrol them"
        if entry.line:
            choices["skip"] = "Leave it out"
        others = "; or ".join(f"{_describe(each)}, who has {likely[each]}" for each in people)
        text = f"{_where(entry)}{duplicates.describe(entry.details)} may be {others}"
        is_copy = duplicates.is_damaged_copy(people[0].record.details, entry.details)
        own_only = () if is_copy else ("same",)
        question = Question("duplicates", f"line-{entry.line}", text, choices, own_only)
        answer = self._questions.ask(question)
        if answer is None:
            return Step(entry, "ask", f"may be {others}")
        if answer == "skip":
            return Step(entry, "skip", "left out")
        if answer == "new":
            return self._enrol(entry)
        return self._update(entry, same[answer], is_agreed=True)

    def _describe_same(self, entry: Entry, person: _Person) -> str:
        words = f"The same as {duplicates.describe(person.record.details)}"
        if person.is_discharged:
            return words
        try:
            changes = _describe_changes(*self._changed(entry, person))
        except InputError as error:
            changes = f"But {error}"
        return f"{words}. {changes or 'Nothing changes'}"

    def _enrol(self, entry: Entry) -> Step:
        if entry.device_id and entry.device_id not in self._free_devices:
            raise InputError(f"no free device is '{entry.device_id[:64]}'")
        person = _Person(f"line {entry.line}", Record(Details(entry.details.name)))
        _, after = self._changed(entry, person)
        self._accept(entry, person, after)
        words = _describe_changes(replace(after, care_plan=None), after)
        return Step(entry, "enrol", words, person.key, None, after)

    def _update(self, entry: Entry, person: _Person, is_agreed: bool) -> Step:
        known = "already enrolled" if person.line is None else f"the same as line {person.line}"
        if person.is_discharged:
            return Step(entry, "skip", _DISCHARGED, person.key)
        before, after = self._changed(entry, person)
        remark = ""
        if entry.device_id and entry.device_id != after.device_id:
            why = f"they have {after.device_id}" if after.device_id else "it is not free"
            remark = f"; not given '{entry.device_id[:64]}', since {why}"
        changes = _describe_changes(before, after)
        if not changes:
            self._accept(entry, person, before)
            return Step(entry, "skip", known + remark, person.key)
        if not is_agreed:
            # The list may be older than what a nurse has typed since.
            kind = "changes" if person.line is None else "duplicates"
            agreed = "update" if person.line is None else "same"
            text = f"{_where(entry)}{before.details.name} is {known}, and would change. {changes}"
            choices = {agreed: "Update them", "skip": "Leave them as they are"}
            answer = self._questions.ask(Question(kind, f"line-{entry.line}", text, choices))
            if answer is None:
                return Step(entry, "ask", changes, person.key)
            if answer == "skip":
                return Step(entry, "skip", f"{known}, and left as they are", person.key)
        self._accept(entry, person, after)
        return Step(entry, "update", changes + remark, person.key, before, after)

    def _changed(self, entry: Entry, person: _Person) -> tuple[Record, Record]:
        """Their record without this line, and with it."""
        before, new = person.record, entry.details
        old = before.details
        # What a record had before it was merged into theirs is no news.
        earlier = [known for known, owner in self._index.near(new) if owner is person]
        name = old.name if any(each.name == new.name for each in earlier) else new.name
        reference = None if any(x.reference == new.reference for x in earlier) else new.reference
        details = Details(
            duplicates.better_name(old.name, name),
            new.born or old.born,
            duplicates.better_reference(old.reference, reference),
            duplicates.better_phone(old.phone, new.phone),
        )
        for stored, text in ((old.reference, details.reference), (old.phone, details.phone)):
            if text != stored and duplicates.has_rounded(text):
                raise InputError(f"the spreadsheet rounded '{text}'; format that column as text")
        after = replace(before, details=details)
        if not before.device_id and entry.device_id in self._free_devices:
            after = replace(after, device_id=entry.device_id)
        if not entry.plan_cells:
            return before, after
        draft = before.care_plan or self._first_plan
        if before.care_plan is None and person.is_enrolled:
            current = editing.current_plan(self._db, person.key)
            before = replace(before, care_plan=current.content)
            draft = editing.draft_of(self._db, current)
            if plan_columns.with_cells(current.content, entry.plan_cells) == current.content:
                return before, replace(after, care_plan=current.content)
        care_plan = plan_columns.with_cells(draft, entry.plan_cells)
        check_own_limits(care_plan.own_limits, details.born, self._now_s)
        return before, replace(after, care_plan=care_plan)

    def _accept(self, entry: Entry, person: _Person, record: Record) -> None:
        if record.details != person.record.details or not person.is_enrolled:
            self._index.add(record.details, person)
        person.record = record
        if person.line is None:
            person.line = entry.line
        self._free_devices.discard(record.device_id or "")


def _is_surely(person: _Person, known: Details, entry: Entry) -> bool:
    """Without a record number, two lines or a form may well be about namesakes."""
    new = entry.details
    if not new.reference and (person.line is not None or not entry.line):
        return False
    has_their_device = entry.device_id is not None and entry.device_id == person.record.device_id
    is_unchanged = (known.name, known.born, known.reference) == (new.name, new.born, new.reference)
    return duplicates.is_surely_same(known, new) or (has_their_device and is_unchanged)


def _describe(person: _Person) -> str:
    if person.is_enrolled:
        where = "discharged" if person.is_discharged else "enrolled"
    else:
        where = f"line {person.line}"
    return f"{duplicates.describe(person.record.details)} ({where})"


def _describe_changes(before: Record, after: Record) -> str:
    if before == after:
        return ""
    old, new, blank = _parts(before), _parts(after), _parts(Record(Details("")))
    changes = []
    for label, value in new.items():
        if value != old[label]:
            was = "" if old[label] == blank[label] else f" (was {old[label]})"
            changes.append(f"{label}: {value}{was}")
    return "; ".join(changes)


def _parts(record: Record) -> dict[str, object]:
    details = {label: getattr(record.details, name) for name, label in _DETAILS.items()}
    return details | {"Device": record.device_id} | describe_parts(record.care_plan or WholePlan())


def _where(entry: Entry) -> str:
    return f"line {entry.line}: " if entry.line else ""
