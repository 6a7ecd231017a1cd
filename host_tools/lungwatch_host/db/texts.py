"""What people type, as it is stored and searched."""

import unicodedata

from lungwatch.errors import InputError


def plain_text(text: str, what: str, max_length: int, may_be_empty: bool = False) -> str:
    """Puts it on one line. Raises if it is too long or holds control characters."""
    return _checked(" ".join(text.split()), what, max_length, may_be_empty)


def plain_lines(text: str, what: str, max_length: int) -> str:
    lines = (line.expandtabs(4).rstrip() for line in text.strip().splitlines())
    return _checked("\n".join(lines), what, max_length, may_be_empty=True)


def search_key(text: str) -> str:
    """Without case or accents, for searching."""
    parts = unicodedata.normalize("NFKD", text.casefold())
    return "".join(
        char for char in parts if unicodedata.category(char) not in ("Mn", "Cc", "Cs", "Cf")
    )


def _checked(text: str, what: str, max_length: int, may_be_empty: bool) -> str:
    has_controls = any(unicodedata.category(char) in ("Cc", "Cs") and char != "\n" for char in text)
    if has_controls or len(text) > max_length or not (text or may_be_empty):
        length = f"up to {max_length}" if may_be_empty else f"1 to {max_length}"
        raise InputError(f"{what} is {length} characters of plain text")
    return text
