"""How input is refused."""

from collections.abc import Iterator
from contextlib import contextmanager


class InputError(ValueError):
    """Input was refused. The message is one line that names the file and the cause."""


@contextmanager
def naming(source: object) -> Iterator[None]:
    """Puts the name of a file in front of each refusal and system error raised inside."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{printable(source)}: {error}") from None
    except OSError as error:
        cause = str(error.strerror or error)
        raise InputError(f"{printable(source)}: {cause[:1].lower()}{cause[1:]}") from None


def printable(text: object) -> str:
    """Escapes line breaks, terminal codes and undecodable bytes, and keeps every script."""
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in str(text))
