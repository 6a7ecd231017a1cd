"""A recording's finding, from the words that people write for it."""

import re
from dataclasses import dataclass, field
from typing import Literal

from lungwatch.analysis.report import Sound, finding_of
from lungwatch.errors import InputError
from lungwatch.limits import MAX_LABEL_LINE_CHARACTERS
from lungwatch_host.ml.corpus.labels import LabelledFinding

Label = LabelledFinding | Literal["poor"]
_Meaning = Sound | Literal["abnormal"]

_WORDS: dict[_Meaning, str] = {
    "normal": "normal healthy clear vesicular unremarkable nad wnl",
    "wheeze": "wheeze wheezes wheezing wheezy continuous cas",
    "rhonchi": "rhonchi rhonchus ronchi",
    "stridor": "stridor",
    "fine_crackle": "crackle crackles crackling crep creps crepitation crepitations rale rales "
    "discontinuous das",
    "wheeze_and_crackle": "both",
    "abnormal": "abnormal abnormality abnormalities adventitious added pathological",
}
MEANINGS = {word: meaning for meaning, words in _WORDS.items() for word in words.split()}
# These describe a sound, and do not change which it is.
_QUALIFIERS = re.compile(
    "fine|coarse|mild|moderate|severe|slight|faint|soft|loud|few|some|occasional|scattered|diffuse"
    "|(in|ex)sp(iratory|iration)?|exp|biphasic|early|late|end|(mono|poly)phonic|high|low|pitched"
    "|left|right|bilateral(ly)?|(bi)?basal|bases?|upper|lower|lobes?|on|at|in|the"
    "|breath(s|ing)?|lungs?|chest|sounds?|heard|present|overall"
)
_NEGATIONS = ("no", "not", "non", "without", "neither")
_JOINS, _ALTERNATIVES = (",", "and", "&", "+", "plus"), ("or", "nor", "/")
_STOPS = (";", ".", ":", "(", ")", "but", "with")
_POOR = re.compile(
    r"(poor( quality)?|(bad|low) quality|too (poor to judge|noisy)|noisy|unusable|not usable)"
    r"( ?\(.*\))?"
)
_PHRASES = {
    "wheeze or other continuous sound": "continuous",
    "within normal limits": "normal",
    "clear to auscultation": "normal",
    "not normal": "abnormal",
}
_DIAGNOSES = re.compile(
    r"asthma\w*|copd|pneumonia|bronch(itis|iolitis|iectasis)|[ul]rti|fibrosis|covid|failure|croup"
    r"|emphysema|tuberculosis|tb|ild|effusion|infection|sick|ill"
)
YES = frozenset({"yes", "y", "true", "positive", "present"})
NO = frozenset({"no", "n", "false", "negative", "none", "nil"})
_EXPECTED = "normal, wheeze, crackles, both, rhonchi, stridor, abnormal or poor quality"


@dataclass
class _Statement:
    heard: set[_Meaning] = field(default_factory=set)
    denied: set[_Meaning] = field(default_factory=set)
    is_either: bool = False  # as in "wheeze or crackles"


def label_of(cell: str) -> Label:
    """Raises InputError unless the words can mean only one thing.

    A cell that only denies, such as "no wheeze", names nothing that was heard, and is normal.
    """
    if len(cell) > MAX_LABEL_LINE_CHARACTERS:
        raise InputError(f"too long for a finding: over {MAX_LABEL_LINE_CHARACTERS:,} characters")
    text = " ".join(re.sub(r"_|(?<=\w)-(?=\w)", " ", cell.casefold()).split())
    if not text:
        raise InputError("the finding is missing")
    if text in YES | NO:
        return "abnormal" if text in YES else "normal"
    if _POOR.fullmatch(text):
        return "poor"
    for phrase, word in _PHRASES.items():
        text = text.replace(phrase, word)
    words = re.findall(r"\w+|\S", text)
    _check_are_known(words, cell[:40])
    statement = _statement_in(words)
    label = _label_in(statement) if statement else None
    if label is None:
        raise InputError(f"{cell[:60]!r} does not say plainly what was heard; write {_EXPECTED}")
    return label


def _check_are_known(words: list[str], cell: str) -> None:
    known = (*MEANINGS, *_NEGATIONS, *_JOINS, *_ALTERNATIVES, *_STOPS)
    unknown = [word for word in words if word not in known and not _QUALIFIERS.fullmatch(word)]
    if any(map(_DIAGNOSES.fullmatch, unknown)):
        raise InputError(
            f"{cell!r} is a diagnosis, and not a finding; write what was heard: {_EXPECTED}"
        )
    if unknown and words[0].isdecimal():
        raise InputError(
            f"the finding {cell!r} is a code; write {_EXPECTED}, "
            "or head the column 'abnormal' if 1 means abnormal and 0 normal"
        )
    if unknown:
        raise InputError(f"unknown finding {cell!r} (expected {_EXPECTED})")


def _statement_in(words: list[str]) -> _Statement | None:
    """None if a negation's reach is in doubt, as in "no wheeze, crackles".

    It does reach over a list that ends in "or", as in "no wheeze, rhonchi or crackles".
    """
    statement = _Statement()
    is_negated = awaits_sound = follows_join = is_in_doubt = False
    for word in [*words, "."]:
        meaning = MEANINGS.get(word)
        if word in _NEGATIONS or word in _STOPS or meaning == "normal":
            if awaits_sound or is_in_doubt:
                return None
            is_negated = awaits_sound = word in _NEGATIONS
            follows_join = False
        if word in _JOINS:
            if awaits_sound:
                return None
            follows_join = True
        elif word in _ALTERNATIVES:
            statement.is_either |= word == "or" and not is_negated
            follows_join = is_in_doubt = False
        elif meaning and is_negated:
            statement.denied.add(meaning)
            awaits_sound, is_in_doubt = False, follows_join
        elif meaning:
            statement.heard.add(meaning)
    return statement


def _label_in(statement: _Statement) -> LabelledFinding | None:
    """None if it says nothing, or contradicts itself."""
    heard, denied = statement.heard, statement.denied
    if not (heard or denied) or heard & denied or "wheeze_and_crackle" in denied:
        return None
    if heard <= {"normal"}:
        return "normal"
    if "normal" in heard or "abnormal" in denied:
        return None
    finding = finding_of({each for each in heard if each != "abnormal"})
    is_of_unknown_kind = finding == "normal" or (finding == "both" and statement.is_either)
    return "abnormal" if is_of_unknown_kind else finding
