"""Progress bars, on standard error so that results can be piped."""

from collections.abc import Iterable, Iterator, Sized
from typing import TypeVar

from rich.console import Console
from rich.progress import track

_Item = TypeVar("_Item")


def with_progress(items: Iterable[_Item], title: str, total: int | None = None) -> Iterator[_Item]:
    if total is None and isinstance(items, Sized):
        total = len(items)
    yield from track(items, title, total, console=Console(stderr=True))
