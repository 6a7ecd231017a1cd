"""Spreading work over the cores, with a progress bar.

The workers are forked, so they start at once and share the parent's memory: only results are
pickled. joblib starts a new interpreter for each worker, and would copy the training examples
into every one.
"""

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
from contextlib import contextmanager
from typing import Any, TypeVar

from rich.console import Console
from rich.progress import Progress

from lungwatch.errors import InputError
from lungwatch_host.progress import is_progress_hidden

_Item = TypeVar("_Item")
_Result = TypeVar("_Result")
Tick = Callable[[], None]  # moves the progress bar on by one

_POLL_S = 0.2
_FORK = multiprocessing.get_context("fork")
_task: Callable[[int], Any]  # set in each worker: it does the item of that index


def in_parallel(
    work: Callable[[_Item, Tick], _Result],
    items: Sequence[_Item],
    title: str,
    ticks: int,
    jobs: int | None = None,
) -> list[_Result]:
    """All the results, in order. `work` calls its Tick as it goes, `ticks` times over all items."""
    if not items:
        return []
    ticks_done = _FORK.Value("q", 0)

    def tick() -> None:
        with ticks_done.get_lock():
            ticks_done.value += 1

    with (
        _submitted(lambda item: work(item, tick), items, jobs) as futures,
        Progress(console=Console(stderr=True), disable=is_progress_hidden()) as progress,
    ):
        bar = progress.add_task(title, total=ticks)
        results = []
        for future in futures:
            while wait([future], timeout=_POLL_S).not_done:
                progress.update(bar, completed=ticks_done.value)
            results.append(future.result())
            progress.update(bar, completed=ticks_done.value)
        return results


def each_in_parallel(
    work: Callable[[_Item], _Result], items: Sequence[_Item], title: str, jobs: int | None = None
) -> Iterator[_Result]:
    """The results in order, each as soon as it is ready. The bar shows only on a terminal."""
    if _worker_count(jobs, len(items)) <= 1:
        yield from _with_bar(map(work, items), len(items), title)
        return
    with _submitted(work, items, jobs) as futures:
        # Each future is dropped once it is read, or all the results would stay in memory.
        results = (futures.popleft().result() for _ in items)
        yield from _with_bar(results, len(items), title)


def _with_bar(results: Iterator[_Result], count: int, title: str) -> Iterator[_Result]:
    with Progress(
        console=Console(stderr=True, soft_wrap=True),
        # What is printed goes above the bar, unless it is piped.
        redirect_stdout=sys.stdout.isatty(),
        disable=is_progress_hidden() or count < 2 or not sys.stderr.isatty(),
    ) as progress:
        yield from progress.track(results, count, description=title)


def _worker_count(jobs: int | None, item_count: int) -> int:
    cores = len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count()
    return min(jobs or cores or 1, item_count)


@contextmanager
def _submitted(
    work: Callable[[_Item], _Result], items: Sequence[_Item], jobs: int | None
) -> Iterator[deque[Future[_Result]]]:
    """A future for each item. Enter this before a bar starts: forking with threads is unsafe."""
    is_abandoned = _FORK.RawValue("b", False)
    with ProcessPoolExecutor(
        _worker_count(jobs, len(items)),
        _FORK,
        initializer=_start_worker,
        initargs=(lambda index: work(items[index]), os.getpid(), is_abandoned),
    ) as pool:
        try:
            yield deque(pool.submit(_run_task, index) for index in range(len(items)))
        except BaseException as error:
            is_abandoned.value = True
            if isinstance(error, BrokenProcessPool):
                raise InputError(
                    "a worker was killed, most likely for memory; "
                    "use fewer cores, with --jobs where the command has it, or with taskset"
                ) from None
            raise
        finally:
            pool.shutdown(cancel_futures=True)


def _start_worker(task: Callable[[int], Any], parent_pid: int, is_abandoned: Any) -> None:
    global _task
    _task = task
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent answers Ctrl-C

    def exit_with_parent() -> None:
        while os.getppid() == parent_pid and not is_abandoned.value:
            time.sleep(_POLL_S)
        os._exit(1)

    threading.Thread(target=exit_with_parent, daemon=True).start()


def _run_task(index: int) -> Any:
    return _task(index)
