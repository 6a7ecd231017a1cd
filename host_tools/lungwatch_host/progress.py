"""Progress bars, on standard error so that results can be piped."""

from collections.abc import Iterable, Iterator, Sized
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TypeVar

from rich.console import Console
from rich.progress import track

_Item = TypeVar("_Item")
_IS_HIDDEN = ContextVar("is_progress_hidden", default=False)


@contextmanager
def showing_progress(is_shown: bool) -> Iterator[None]:
    """For every bar inside, however deep. A function that a program calls prints nothing."""
    token = _IS_HIDDEN.set(not is_shown)
    try:
        yield
    finally:
        _IS_HIDDEN.reset(token)


def is_progress_hidden() -> bool:
    return _IS_HIDDEN.get()


def with_progress(items: Iterable[_Item], title: str, total: int | None = None) -> Iterator[_Item]:
    if total is None and isinstance(items, Sized):
        total = len(items)
    yield from track(
        items, title, total, console=Console(stderr=True), disable=is_progress_hidden()
    )
