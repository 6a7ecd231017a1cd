"""Comparisons between features, and their text: "a0 + 2 <= a1", "a3 = a4 = 0"."""

import re
from collections.abc import Iterable
from dataclasses import dataclass

from lungwatch.errors import InputError, printable

# Every feature is a whole number from 0 to this.
MAX_VALUE = 9
NAME = r"[A-Za-z_][A-Za-z0-9_]{0,39}"

_SIDE = re.compile(rf"({NAME})(?:\s*\+\s*([0-9]{{1,2}}))?|([0-9]{{1,2}})")


@dataclass(frozen=True)
class Term:
    """left + margin <= right, or the same with =. None stands for the number 0."""

    left: str | None
    margin: int
    right: str | None
    is_equality: bool = False

    def inequalities(self) -> tuple["Term", ...]:
        forward = Term(self.left, self.margin, self.right)
        backward = Term(self.right, -self.margin, self.left)
        return (forward, backward) if self.is_equality else (forward,)

    def __str__(self) -> str:
        left = _side_text(self.left, max(self.margin, 0))
        right = _side_text(self.right, max(-self.margin, 0))
        return f"{left} {'=' if self.is_equality else '<='} {right}"


# It holds when all its terms do.
Relation = tuple[Term, ...]


def parse_relation(chains: Iterable[str]) -> Relation:
    return tuple(term for chain in chains for term in _parse_chain(chain))


def constants_in(relation: Relation) -> set[str]:
    return {name for term in relation for name in (term.left, term.right) if name is not None}


def _parse_chain(chain: str) -> list[Term]:
    parts = re.split(r"(<=|=)", chain)
    if len(parts) == 1:
        raise InputError(f"'{printable(chain[:60])}' compares nothing: expected <= or =")
    sides = [_parse_side(part.strip(), chain) for part in parts[::2]]
    terms = []
    for index, sign in enumerate(parts[1::2]):
        left, left_offset = sides[index]
        right, right_offset = sides[index + 1]
        terms.append(Term(left, left_offset - right_offset, right, is_equality=sign == "="))
    return terms


def _parse_side(text: str, chain: str) -> tuple[str | None, int]:
    if not (match := _SIDE.fullmatch(text)):
        raise InputError(
            f"in '{printable(chain[:60])}', expected a name, a number under 100 or name + number, "
            f"got '{printable(text[:60])}'"
        )
    return match[1], int(match[2] or match[3] or 0)


def _side_text(name: str | None, offset: int) -> str:
    if name is None:
        return str(offset)
    return f"{name} + {offset}" if offset else name
