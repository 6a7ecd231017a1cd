"""The patient's texts in their language, through gettext. `locale/` holds the catalogues."""

import gettext
import re
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache
from pathlib import Path

DOMAIN, FOLDER = "lungwatch", Path(__file__).with_name("locale")
ENGLISH = "en"

_WISH = re.compile(r"([A-Za-z]{2,8}(?:-[A-Za-z0-9]{1,8})*)\s*(?:;\s*q=([01](?:\.\d*)?))?")
# With none, as in the terminal, the environment's language holds.
_language: ContextVar[str | None] = ContextVar("language", default=None)


def _(text: str, **values: object) -> str:
    return _filled(_catalogue(_language.get()).gettext(text), text, values)


def ngettext(singular: str, plural: str, count: int) -> str:
    """Either text may hold {count}."""
    translated = _catalogue(_language.get()).ngettext(singular, plural, count)
    return _filled(translated, singular if count == 1 else plural, {"count": count})


@contextmanager
def speaking(language: str) -> Iterator[None]:
    token = _language.set(language)
    try:
        yield
    finally:
        _language.reset(token)


def best_language(accept_language: str) -> str:
    """The first of a browser's wishes that there is a catalogue for."""
    known = {each.lower().replace("_", "-"): each for each in (ENGLISH, *_languages())}
    wishes = [(tag.lower(), float(q or 1)) for tag, q in _WISH.findall(accept_language)]
    for tag, weight in sorted(wishes, key=lambda each: -each[1]):
        if weight and (found := known.get(tag) or known.get(tag.partition("-")[0])):
            return found
    return ENGLISH


@cache
def _languages() -> list[str]:
    return [path.parents[1].name for path in FOLDER.glob(f"*/LC_MESSAGES/{DOMAIN}.mo")]


@cache
def _catalogue(language: str | None) -> gettext.NullTranslations:
    try:
        return gettext.translation(DOMAIN, FOLDER, [language] if language else None)
    except Exception:  # noqa: BLE001, a missing or damaged catalogue must not silence the advice
        return gettext.NullTranslations()


def _filled(translated: str, english: str, values: dict[str, object]) -> str:
    try:
        return translated.format(**values)
    except (LookupError, ValueError):  # a translator's slip
        return english.format(**values)
