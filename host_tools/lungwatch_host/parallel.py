"""Spreading work over the cores, with a progress bar."""

import multiprocessing
import os
import signal
import sys
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ProcessPoolExecutor, wait
from concurrent.futures.process import BrokenProcessPool
from contextlib import ExitStack, contextmanager
from typing import Any, TypeVar

from rich.console import Console
from rich.progress import Progress

from lungwatch.errors import InputError

_Item = TypeVar("_Item")
_Result = TypeVar("_Result")
Tick = Callable[[], None]

_context = multiprocessing.get_context("fork")
_inherited: Any = None


def in_parallel(
    work: Callable[[_Item, Tick], _Result],
    items: Sequence[_Item],
    title: str,
    ticks: int,
    jobs: int | None = None,
) -> list[_Result]:
    """Workers are forked, so only the results are pickled. `work` ticks as it goes."""
    if not items:
        return []
    with (
        _running(work, items, jobs) as (futures, done),
        Progress(console=Console(stderr=True)) as progress,
    ):
        bar = progress.add_task(title, total=ticks)
        for future in futures:
            while wait([future], timeout=0.2).not_done:
                progress.update(bar, completed=done.value)
            future.result()
            progress.update(bar, completed=done.value)
    return [future.result() for future in futures]


def each_in_parallel(
    work: Callable[[_Item], _Result], items: Sequence[_Item], title: str, jobs: int | None = None
) -> Iterator[_Result]:
    """In order, each as soon as it is ready. The bar shows only on a terminal."""
    with ExitStack() as stack:
        results: Iterator[_Result] = map(work, items)
        if _cores(jobs, items) > 1:
            futures, _ = stack.enter_context(_running(lambda item, _: work(item), items, jobs))
            results = (futures.popleft().result() for _ in items)
        progress = Progress(
            console=Console(stderr=True, soft_wrap=True),
            # What is printed goes above the bar, unless it is piped.
            redirect_stdout=sys.stdout.isatty(),
            disable=len(items) < 2 or not sys.stderr.isatty(),
        )
        yield from stack.enter_context(progress).track(results, len(items), description=title)


def _cores(jobs: int | None, items: Sequence[object]) -> int:
    usable = len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count()
    return min(jobs or usable or 1, len(items))


@contextmanager
def _running(
    work: Callable[[_Item, Tick], _Result], items: Sequence[_Item], jobs: int | None
) -> Iterator[tuple[deque[Future[_Result]], Any]]:
    """With a count of the ticks. The workers start at once, before any bar has a thread."""
    done, is_abandoned = _context.Value("q", 0), _context.RawValue("b", False)
    inherited = ((work, items, done), os.getpid(), is_abandoned)
    with ProcessPoolExecutor(_cores(jobs, items), _context, _start, inherited) as pool:
        try:
            yield deque(pool.submit(_do, index) for index in range(len(items))), done
        except BaseException as error:
            is_abandoned.value = True
            if isinstance(error, BrokenProcessPool):
                raise InputError(
                    "a worker was killed, most likely for memory; try --jobs 1"
                ) from None
            raise
        finally:
            pool.shutdown(cancel_futures=True)


def _start(inherited: Any, parent: int, is_abandoned: Any) -> None:
    global _inherited
    _inherited = inherited
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent answers Ctrl-C

    def leave_with_the_parent() -> None:
        while os.getppid() == parent and not is_abandoned.value:
            time.sleep(0.2)
        os._exit(1)

    threading.Thread(target=leave_with_the_parent, daemon=True).start()


def _do(index: int) -> Any:
    work, items, done = _inherited

    def tick() -> None:
        with done.get_lock():
            done.value += 1

    return work(items[index], tick)
