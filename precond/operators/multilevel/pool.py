"""The threads of one set-up.

Choosing coarse points and transposing take one thread. So that the others do not idle then, work that the next
level does not need waits in the same queue as the calls for help with a band of rows.
"""

from collections.abc import Callable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from functools import partial
from typing import Any, TypeVar

from ... import system
from ...parallel.threads import interruptible

Task = TypeVar("Task")
Result = TypeVar("Result")

_WORTH_A_THREAD = 80_000  # entries
_LONG = 10_000_000  # entries: a serial pass over more would keep Ctrl-C waiting


def serially(entries: int, job: Callable[[], Result]) -> Result:
    return interruptible(job) if entries > _LONG else job()


class Pool:
    def __init__(self, size: int) -> None:
        self.size, self._is_collecting = size, False
        self._executor = ThreadPoolExecutor(max(size - 1, 1), "precond", system.leave_core, (system.current_core(),))

    def close(self) -> None:
        self._executor.shutdown(wait=False, cancel_futures=True)

    def _start(self, job: Callable[[], Any], count: int) -> list[Future[Any]]:
        try:
            return [self._executor.submit(job) for _ in range(min(count, self.size - 1))]
        except RuntimeError:  # No thread can be had, and none is needed.
            return []

    def run(self, new_worker: Callable[[], Callable[[Task], Result]], tasks: Sequence[Task]) -> list[Result]:
        """Hand each task to the next free thread, the caller's included. new_worker is called once on each."""
        results: list[Any] = [None] * len(tasks)
        waiting = list(range(len(tasks)))[::-1]

        def work() -> None:
            worker = None
            try:
                while True:
                    try:
                        index = waiting.pop()
                    except IndexError:
                        return
                    worker = worker or new_worker()
                    results[index] = worker(tasks[index])
            finally:
                waiting.clear()

        helpers = self._start(work, len(tasks) - 1)
        work()
        for helper in helpers:
            if not helper.cancel():
                helper.result()
        return results

    def later(self, entries: int, job: Callable[[], Result]) -> Callable[[], Result]:
        """Start a job on a spare thread. The function returned waits for it, or runs it if no thread has."""
        started = self._start(job, entries > _WORTH_A_THREAD)
        return partial(self._finish, entries, job, started)

    def _finish(self, entries: int, job: Callable[[], Result], started: list[Future[Result]]) -> Result:
        return serially(entries, job) if not started or started[0].cancel() else started[0].result()

    def collect(self, jobs: list[Callable[[], Result]]) -> list[Result]:
        """The results of all that was left for later. The caller takes the last jobs, which no thread has reached."""
        others = [job() for job in jobs[:0:-1]]
        self._is_collecting = True
        return [jobs[0](), *others[::-1]]

    @property
    def spare(self) -> int:
        """The threads that a job left for later may use just now."""
        return self.size if self._is_collecting else 1
