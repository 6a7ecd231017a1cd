"""Work that repeats in a thread of its own, so that it holds up no reading."""

import logging
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from lungwatch.errors import InputError
from lungwatch_host.db.database import DatabaseError

_log = logging.getLogger(__name__)

_JOIN_TIMEOUT_S = 1


@contextmanager
def repeating(step: Callable[[], object], idle_s: float) -> Iterator[None]:
    """A step that returns something true has more to do, and is called again at once."""

    def run() -> None:
        last_failure = None
        while not stop.is_set():
            try:
                if step():
                    continue
            except DatabaseError:
                pass  # the worker logs it
            except InputError as error:
                if str(error) != last_failure:
                    last_failure = str(error)
                    _log.error("%s", last_failure)
            stop.wait(idle_s)

    stop, thread = threading.Event(), threading.Thread(target=run, daemon=True)
    thread.start()
    try:
        yield
    finally:
        stop.set()
        thread.join(_JOIN_TIMEOUT_S)
