"""What people type, as it is stored and searched."""

import re
import unicodedata

from lungwatch.errors import InputError

_APOSTROPHES = "`\u00b4\u02b9\u02bb\u02bc\u2018\u2019\u201b\u2032\uff07"
# Unicode does not take these letters apart into a plain one and an accent.
_LETTERS = {"ø": "o", "ł": "l", "đ": "d", "ð": "d", "ħ": "h", "\u0131": "i"}
_LIGATURES = {"æ": "ae", "œ": "oe", "þ": "th"}
_PLAIN_FORMS = str.maketrans(dict.fromkeys(_APOSTROPHES, "'") | _LETTERS | _LIGATURES)


def plain_text(text: str, what: str, max_length: int, may_be_empty: bool = False) -> str:
    """Puts it on one line. Raises if it is too long or holds control characters."""
    return _checked(" ".join(text.split()), what, max_length, may_be_empty)


def plain_lines(text: str, what: str, max_length: int) -> str:
    lines = (line.expandtabs(4).rstrip() for line in text.strip().splitlines())
    return _checked("\n".join(lines), what, max_length, may_be_empty=True)


def search_key(text: str) -> str:
    """Without case or accents, and with one kind of apostrophe."""
    # Both before and after, since taking apart makes a space of an accent used as an apostrophe.
    parts = unicodedata.normalize("NFKD", text.translate(_PLAIN_FORMS)).casefold()
    return "".join(
        char
        for char in parts.translate(_PLAIN_FORMS)
        if unicodedata.category(char) not in ("Mn", "Cc", "Cs", "Cf")
    )


def words_of(text: str) -> list[str]:
    """As search keys. Any punctuation but an apostrophe ends a word."""
    key = search_key(" ".join(text.split())).replace("'", "")
    return "".join(char if _is_of_a_word(char) else " " for char in key).split()


def searchable_text(name: str, reference: str | None) -> str:
    """The name's words, by which patients sort, and then each detail run together."""
    words = words_of(name)
    return " ".join([*words, "".join(words), "".join(words_of(reference or ""))])


def search_terms(search: str) -> dict[str, list[str]]:
    """Each term in lower case, as a device's id may be, and all that a `searchable_text` must hold.

    A term with a digit stays whole, or "R-7" would find everyone with an R and a 7.
    """
    terms = {}
    for term in re.split(r"[\s,;]+", search):
        if words := words_of(term):
            has_digit = any(char.isdigit() for char in term)
            terms[search_key(term)] = ["".join(words)] if has_digit else words
    return terms


def _is_of_a_word(char: str) -> bool:
    category = unicodedata.category(char)
    return category[0] in "LMN" or category == "So"


def _checked(text: str, what: str, max_length: int, may_be_empty: bool) -> str:
    has_controls = any(unicodedata.category(char) in ("Cc", "Cs") and char != "\n" for char in text)
    if has_controls or len(text) > max_length or not (text or may_be_empty):
        length = f"up to {max_length}" if may_be_empty else f"1 to {max_length}"
        raise InputError(f"{what} is {length} characters of plain text")
    return text
