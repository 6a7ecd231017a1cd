"""Numbers in addresses, within what either database can compare."""

from typing import Annotated

from fastapi import HTTPException, Path, Query

Serial = Annotated[int, Path(ge=1, lt=1 << 31)]
ReadingNumber = Annotated[int, Path(ge=1, lt=1 << 62)]
PageNumber = Annotated[int, Query(ge=1, lt=1 << 24)]
Cursor = Annotated[int, Query(ge=0, lt=1 << 62)]


def skipped_before(page: int, size: int, total: int) -> int:
    if (skipping := (page - 1) * size) >= max(total, 1):
        raise HTTPException(404, "There is no such page")
    return skipping
