"""Parsing what several routes take: numbers in addresses, and fields of forms."""

import math
from dataclasses import dataclass
from datetime import date
from typing import Annotated, Self

from fastapi import HTTPException, Path, Query

from lungwatch.errors import InputError
from lungwatch_host.db import patients
from lungwatch_host.web.request_context import RequestContext

# Each number is held within what both database engines can compare.
MAX_INTEGER = (1 << 31) - 1
AlertNumber = Annotated[int, Path(ge=1, le=MAX_INTEGER)]
ReadingNumber = Annotated[int, Path(ge=1, lt=1 << 62)]
PageNumber = Annotated[int, Query(ge=1, lt=1 << 24)]
Cursor = Annotated[int, Query(ge=0, lt=1 << 62)]


@dataclass(frozen=True)
class Paging:
    """One page of a list."""

    number: int
    skipped: int
    size: int
    has_more: bool

    @classmethod
    def of(cls, asked: int, total: int, size: int = 60, may_shrink: bool = False) -> Self:
        """A list that shrinks as it is worked through gives its last page for one that is gone."""
        last = max(math.ceil(total / size), 1)
        if asked > last and not may_shrink:
            raise HTTPException(404, "There is no such page")
        number = min(asked, last)
        return cls(number, (number - 1) * size, size, number < last)


def parse_details(context: RequestContext) -> patients.Details:
    born = parse_date(context, "born", "the date of birth") if context.text("born") else None
    return patients.Details(
        context.text("name"), born, context.text("reference"), context.text("phone")
    )


def parse_date(context: RequestContext, field: str, label: str) -> date:
    try:
        return date.fromisoformat(context.text(field).strip())
    except ValueError:
        raise InputError(f"write {label} as in 1960-03-25") from None


def is_whole_number(text: str, max_digits: int) -> bool:
    return text.isascii() and text.isdigit() and len(text) <= max_digits
