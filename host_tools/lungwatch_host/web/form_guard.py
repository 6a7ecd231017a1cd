"""The guard against a form that was opened before something changed.

A form carries a digest of each fact that it rests on. Its route works the facts out again under
the lock for writing, and refuses the form if one differs. `facts` has those of each form.
"""

import hashlib
from collections.abc import Callable, Mapping
from typing import TypeVar

from lungwatch.errors import InputError

# Each key says in words how something now stands. Its value is what must not have changed.
Facts = Mapping[str, object]

_Route = TypeVar("_Route")
_DIGEST_DIGITS = 12
_UNGUARDED: dict[object, str] = {}


class StaleFormError(InputError):
    """What the form rests on has changed since its page was shown."""


def digests_of(facts: Facts) -> str:
    return " ".join(map(_digest, facts.values()))


def check_unchanged(facts: Facts, seen_digests: str) -> None:
    seen = seen_digests.split()
    changed = [
        words
        for place, (words, value) in enumerate(facts.items())
        if seen[place : place + 1] != [_digest(value)]
    ]
    if changed:
        raise StaleFormError(
            f"this has changed since you opened it: {'; '.join(changed)}. "
            "Check it, and do it again if it is still right"
        )


def needs_no_guard(reason: str) -> Callable[[_Route], _Route]:
    """Marks a route whose form rests on nothing that its page showed."""

    def mark(route: _Route) -> _Route:
        _UNGUARDED[route] = reason
        return route

    return mark


def is_exempt(route: object) -> bool:
    return route in _UNGUARDED


def _digest(value: object) -> str:
    return hashlib.sha256(ascii(value).encode()).hexdigest()[:_DIGEST_DIGITS]
