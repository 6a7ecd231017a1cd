"""What only a person can decide about a list. The dashboard and the terminal ask the same."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field

from lungwatch.errors import InputError, printable

# An answer under one of these names holds for each question of that kind that has none of its own.
KINDS = {
    "sheets": "Which sheet holds the list?",
    "columns": "What is in these columns?",
    "hidden": "Do these hidden rows belong to the list?",
    "remarks": "Are these rows patients?",
    "duplicates": "Are these patients known already?",
    "changes": "Should these patients be updated?",
}
_SHARED_CHOICES = {
    "same": "They are the same patients: update them",
    "new": "They are others: enrol them",
    "update": "Update them",
    "read": "They are patients",
    "skip": "Leave those lines out",
    "ignore": "Leave those columns out",
}
_MAX_SHOWN = 10


@dataclass(frozen=True)
class Question:
    kind: str
    key: str
    text: str
    choices: dict[str, str]  # each answer, and what it means
    own_only: tuple[str, ...] = ()  # too doubtful to follow from an answer for all


@dataclass(frozen=True)
class Group:
    """The open questions of one kind."""

    kind: str
    questions: list[Question]

    @property
    def title(self) -> str:
        return KINDS[self.kind]

    @property
    def shared_choices(self) -> dict[str, str]:
        """Those that can answer several of them at once."""
        counts = Counter(
            choice
            for each in self.questions
            for choice in each.choices
            if choice not in each.own_only
        )
        return {choice: words for choice, words in _SHARED_CHOICES.items() if counts[choice] > 1}


class UnansweredError(InputError):
    """Nothing can be enrolled until `Questions.unanswered` is empty."""


@dataclass
class Questions:
    """The answers so far, and the questions that one pass over a list has come to."""

    answers: Mapping[str, str] = field(default_factory=dict)
    asked: list[Question] = field(default_factory=list)

    def ask(self, question: Question) -> str | None:
        self.asked.append(question)
        return self.answer_to(question)

    def answer_to(self, question: Question) -> str | None:
        shared = self.answers.get(question.kind)
        answer = self.answers.get(question.key) or (None if shared in question.own_only else shared)
        return answer if answer in question.choices else None

    @property
    def one_by_one(self) -> dict[str, str]:
        """The answers, with each for all spelt out, so that a later one for all changes none."""
        own = {key: answer for key, answer in self.answers.items() if key not in KINDS}
        return own | {each.key: answer for each in self.asked if (answer := self.answer_to(each))}

    @property
    def unanswered(self) -> list[Question]:
        return [each for each in self.asked if self.answer_to(each) is None]

    def open_groups(self) -> list[Group]:
        unanswered = self.unanswered
        groups = (Group(kind, [x for x in unanswered if x.kind == kind]) for kind in KINDS)
        return [each for each in groups if each.questions]

    def stop_if_unanswered(self) -> None:
        if unanswered := self.unanswered:
            raise UnansweredError(refusal([each.text for each in unanswered]))


def refusal(causes: list[str]) -> str:
    if len(causes) > _MAX_SHOWN:
        causes = [*causes[:_MAX_SHOWN], f"and {len(causes) - _MAX_SHOWN} more"]
    return printable(f"nobody was enrolled: {'. '.join(causes)}")


def refuse_any(faults: list[str]) -> None:
    if faults:
        raise InputError(refusal(faults))
