"""Who may be the same person, once a spreadsheet or a typist has been at their details."""

import re
from collections import defaultdict
from collections.abc import Iterable
from decimal import Decimal
from difflib import SequenceMatcher
from typing import Generic, TypeVar

from lungwatch_host.db.patients import Details, Patient
from lungwatch_host.db.texts import words_of

_ROUNDED = re.compile(r"\d([.,]\d{1,20})?E\+\d{1,2}", re.IGNORECASE)
_MAX_COMPARED = 20  # under one key, so that a list of one name is not compared pair by pair
_LEAST_LIKENESS = 0.75  # of two spellings of a word: one wrong letter in four
T = TypeVar("T")


class Index(Generic[T]):
    """Finds those who are worth comparing with someone."""

    def __init__(self) -> None:
        self._by_key: defaultdict[object, list[tuple[Details, T]]] = defaultdict(list)

    def add(self, details: Details, owner: T) -> None:
        for key in _keys(details):
            self._by_key[key].append((details, owner))

    def near(self, details: Details) -> list[tuple[Details, T]]:
        """The holder of the record number comes first."""
        found = (self._by_key.get(key, [])[-_MAX_COMPARED:] for key in _keys(details))
        return list(dict.fromkeys(pair for each in found for pair in each))


def is_surely_same(old: Details, new: Details) -> bool:
    if name_key(old.name) != name_key(new.name):
        return False
    if new.reference:
        return new.reference == old.reference and (old.born == new.born or not _both_born(old, new))
    return new.born is not None and new.born == old.born and not old.reference


def likeness(old: Details, new: Details) -> str | None:
    """What makes them look like one person, if anything."""
    has_same_name = name_key(old.name) == name_key(new.name)
    has_same_birth = old.born is not None and old.born == new.born
    if old.reference and new.reference:
        if old.reference == new.reference:
            return "the same record number"
        if _number_key(old.reference) == _number_key(new.reference):
            return "the same record number, but for zeros or punctuation"
        if _rounds_to(old.reference, new.reference) and (has_same_name or has_same_birth):
            return "a record number that a spreadsheet would round to this one"
    if has_same_name and has_same_birth:
        return "the same name and date of birth"
    if old.reference and new.reference:
        return None
    if has_same_name:
        return "the same name"
    if has_same_birth and _without_accented(old.name) == _without_accented(new.name):
        return "the same date of birth, and the same name but for some letters"
    if has_same_birth and _are_similar(old.name, new.name):
        return "the same date of birth, and a similar name"
    return None


def is_damaged_copy(old: Details, new: Details) -> bool:
    """Of two who look alike: whether the same person is the plain reading.

    Otherwise they may well be twins, a parent and a child, or strangers with a mistyped number.
    """
    has_same_birth = old.born is not None and old.born == new.born
    is_garbled = has_same_birth and _without_accented(old.name) == _without_accented(new.name)
    if is_garbled or name_key(old.name) == name_key(new.name):
        return not are_namesakes(old, new)
    keys = [_number_key(each.reference) for each in (old, new) if each.reference]
    return has_same_birth and len(keys) == 2 and keys[0] == keys[1]


def likely_pairs(everyone: Iterable[Patient]) -> list[tuple[Patient, Patient, str]]:
    """Those who may have been enrolled twice, and why."""
    index, pairs = Index[Patient](), []
    for patient in everyone:
        for _, other in index.near(patient):
            if (reason := likeness(other, patient)) and not are_namesakes(other, patient):
                pairs.append((other, patient, reason))
        index.add(patient, patient)
    return pairs


def are_namesakes(one: Details, other: Details) -> bool:
    """Their births differ, and no record number ties them together."""
    is_tied = bool(one.reference and other.reference)
    return _both_born(one, other) and one.born != other.born and not is_tied


def better_name(old: str, new: str) -> str:
    """The new one, unless it is the old in capitals or without its accents."""
    is_plainer = (new.isascii() and not old.isascii()) or (new.isupper() and not old.isupper())
    return old if is_plainer and name_key(old) == name_key(new) else new


def better_reference(old: str | None, new: str | None) -> str | None:
    """The new one, unless it is what a spreadsheet makes of the old."""
    if old and new and _number_key(old) == _number_key(new):
        return new if _leading_zeros(new) > _leading_zeros(old) else old
    return old if not new or (old and _rounds_to(old, new)) else new


def better_phone(old: str | None, new: str | None) -> str | None:
    """The new one, unless it is the old without its +, its first zeros or its spaces."""
    if not (old and new):
        return new or old
    olds, news = old.split(", "), new.split(", ")
    is_known = [
        any(
            _rounds_to(x, y) or (len(y) <= len(x) and _number_key(x) == _number_key(y))
            for x in olds
        )
        for y in news
    ]
    return old if all(is_known) else new


def has_rounded(text: str | None) -> bool:
    """Whether it, or one of several phone numbers in it, is like 1.23E+09."""
    return any(map(_ROUNDED.fullmatch, (text or "").split(", ")))


def name_key(name: str) -> str:
    """The same for "O'Neil, Zoë" and "Zoe ONeil"."""
    return " ".join(sorted(words_of(name))) or name


def describe(details: Details) -> str:
    parts = (
        details.name,
        f"born {details.born}" if details.born else None,
        f"record {details.reference}" if details.reference else None,
    )
    return ", ".join(filter(None, parts))


def _keys(details: Details) -> list[object]:
    name = name_key(details.name)
    keys: list[object] = [("name", name, details.born), ("name", name)]
    if details.born:
        keys += [(details.born, _without_accented(details.name)), details.born]
    if details.reference:
        keys = [("exact", details.reference), ("number", _number_key(details.reference)), *keys]
    return keys


def _both_born(one: Details, other: Details) -> bool:
    return bool(one.born and other.born)


def _are_similar(one: str, other: str) -> bool:
    """Whether they differ only by words left out, and by one that is shortened or misspelt."""
    ones, others = set(words_of(one)), set(words_of(other))
    if not ones & others:
        return False
    fewer, more = sorted((ones - others, others - ones), key=len)
    if len(fewer) != 1:
        return not fewer
    (word,) = fewer
    return word.isalpha() and any(
        word.startswith(each)
        or each.startswith(word)
        or SequenceMatcher(None, word, each).ratio() >= _LEAST_LIKENESS
        for each in more
    )


def _without_accented(name: str) -> str:
    """What is left of a name in the wrong code page, or in one that lacks its letters."""
    return name.encode("ascii", "replace").decode().lower()


def _number_key(text: str) -> str:
    bare = re.sub(r"[\W_]", "", re.sub(r"[.,]0{1,2}\Z", "", text.casefold()))
    return bare.lstrip("0") or text


def _leading_zeros(text: str) -> int:
    return len(text) - len(text.lstrip("0"))


def _rounds_to(whole: str, shown: str) -> bool:
    digits = _number_key(whole)
    if not (digits.isascii() and digits.isdigit()):
        return False
    if not _ROUNDED.fullmatch(shown):
        # Past fifteen digits, a spreadsheet writes zeros.
        return len(digits) > 15 and shown == digits[:15].ljust(len(digits), "0")
    value = Decimal(shown.replace(",", "."))
    last_digit = Decimal(1).scaleb(int(value.as_tuple().exponent))
    return abs(int(digits) - value) < last_digit
