"""One pool of Python threads for kernels that release the GIL.

Numba's own threading layers either kill a forked child or abort on concurrent calls.
"""

import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager
from functools import cache
from typing import Any, TypeVar

import numpy as np

from .. import system

Task = TypeVar("Task")
Result = TypeVar("Result")

_MAX_THREADS = 1024  # started only as they are needed
_LEAST_SLICE = 1 << 21  # bytes: copying fewer is over before a thread has woken


class _Shared:
    """What the process's threads share. A forked child has none of those threads, and starts afresh."""

    def reset(self) -> None:
        self.pool = ThreadPoolExecutor(_MAX_THREADS, thread_name_prefix="precond")
        self.blas_lock = threading.RLock()


_shared = _Shared()
_shared.reset()
system.at_fork(after_in_child=_shared.reset)


def _run_beside(taken_core: int, function: Callable[..., Any], *arguments: Any) -> Any:
    system.leave_core(taken_core)
    return function(*arguments)


def start(function: Callable[..., Any], *arguments: Any) -> list[Future[Any]]:
    """Run a function on another thread, if one can be had. Callers can always do without."""
    try:
        return [_shared.pool.submit(_run_beside, system.current_core(), function, *arguments)]
    except RuntimeError:
        return []


def run_tasks(new_worker: Callable[[], Callable[[Task], Result]], tasks: Sequence[Task], workers: int) -> list[Result]:
    """Hand each task to the next free thread, the caller's included. Results are in the tasks' order.

    new_worker is called once on each thread, to make its scratch memory. An exception, Ctrl-C too,
    lets the running tasks end and starts no other.
    """
    results: list[Any] = [None] * len(tasks)
    waiting = list(range(len(tasks)))[::-1]

    def work() -> None:
        try:
            worker = new_worker() if waiting else None
            while worker is not None:
                try:
                    index = waiting.pop()
                except IndexError:
                    break
                results[index] = worker(tasks[index])
        finally:
            waiting.clear()

    helpers = [future for _ in range(min(workers, len(tasks)) - 1) for future in start(work)]
    work()
    for helper in helpers:
        if not helper.cancel():
            helper.result()
    return results


def in_slices(function: Callable[[slice], Any], array: np.ndarray, workers: int) -> None:
    """Call a function of NumPy's on slices that cover the array's rows, on threads if the array is large."""
    parts, state = min(workers, array.nbytes // _LEAST_SLICE + 1), np.geterr()
    if parts == 1:
        function(slice(None))
        return

    def call(part: int) -> None:
        with np.errstate(**state):
            function(slice(len(array) * part // parts, len(array) * (part + 1) // parts))

    run_tasks(lambda: call, range(parts), parts)


def interruptible(function: Callable[[], Result]) -> Result:
    """Wait for one long native call on a thread that Ctrl-C can abandon."""
    future: Future[Result] = Future()

    def call() -> None:
        try:
            future.set_result(function())
        except BaseException as error:
            future.set_exception(error)

    threading.Thread(target=call, daemon=True).start()
    return future.result()


@cache
def _blas_controller() -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


def one_blas_thread() -> AbstractContextManager[Any]:
    """For a worker under `serial_blas`: some BLAS libraries keep a limit for each thread."""
    limit: AbstractContextManager[Any] = _blas_controller().limit(limits=1, user_api="blas")
    return limit


@contextmanager
def serial_blas() -> Iterator[None]:
    """Keep LAPACK on the threads that call it: its rounding changes with its own number of threads.

    The limit may be the whole process's, which one thread at a time can set and restore.
    """
    with _shared.blas_lock, one_blas_thread():
        yield
