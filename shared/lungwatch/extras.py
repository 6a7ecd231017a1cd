"""One line, instead of a traceback, when an optional part is not installed."""

from collections.abc import Iterator
from contextlib import contextmanager

from lungwatch.errors import InputError


@contextmanager
def needing_extra(extra: str) -> Iterator[None]:
    try:
        yield
    except ModuleNotFoundError as error:
        raise InputError(
            f"this needs the '{extra}' extra ({error.name} is missing): "
            f"install lungwatch[{extra}], with pip install '.[{extra}]' in its checkout"
        ) from None
