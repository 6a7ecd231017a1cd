"""What people type, as it is stored and searched."""

import unicodedata

from lungwatch.errors import InputError


def plain_text(text: str, what: str, longest: int, may_be_empty: bool = False) -> str:
    """On one line."""
    return _checked(" ".join(text.split()), what, longest, may_be_empty)


def plain_lines(text: str, what: str, longest: int) -> str:
    lines = (line.expandtabs(4).rstrip() for line in text.strip().splitlines())
    return _checked("\n".join(lines), what, longest, may_be_empty=True)


def folded(text: str) -> str:
    """Without case or accents."""
    parts = unicodedata.normalize("NFKD", text.casefold())
    return "".join(c for c in parts if unicodedata.category(c) not in ("Mn", "Cc", "Cs", "Cf"))


def _checked(text: str, what: str, longest: int, may_be_empty: bool) -> str:
    has_controls = any(unicodedata.category(c) in ("Cc", "Cs") and c != "\n" for c in text)
    if has_controls or len(text) > longest or not (text or may_be_empty):
        length = f"up to {longest}" if may_be_empty else f"1 to {longest}"
        raise InputError(f"{what} is {length} characters of plain text")
    return text
