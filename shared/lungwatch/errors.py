"""How input is refused."""

from collections.abc import Iterator
from contextlib import contextmanager

# Python calls these unprintable, but names hold them: the joiners of Persian, Hindi and emoji, the
# wide space of Japanese, and the narrow one that Apple puts before "PM".
_OF_SCRIPTS = "\u200c\u200d\u3000\u202f"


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
    return "".join(c if c.isprintable() or c in _OF_SCRIPTS else ascii(c)[1:-1] for c in str(text))
