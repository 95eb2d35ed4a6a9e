"""One pool of Python threads for kernels that release the GIL.

Numba's own threading layers either kill a forked child or abort on concurrent calls.
"""

import ctypes
import threading
import weakref
from collections import deque
from collections.abc import Callable, Iterator, Sequence, Set
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import contextmanager
from functools import cache, partial
from typing import Any, Generic, TypeVar

import numpy as np

from .. import system
from . import openmp

Task = TypeVar("Task")
Result = TypeVar("Result")

_MAX_THREADS = 1024  # started only as they are needed
_WORTH_A_THREAD = 80_000  # entries
_LONG = 10_000_000  # entries: a serial pass over more would keep Ctrl-C waiting
_LEAST_SLICE = 1 << 21  # bytes: copying fewer is over before a thread has woken

_thread_state = ctypes.PYFUNCTYPE(ctypes.c_void_p)(("PyThreadState_GetDict", ctypes.pythonapi))


class _Shared:
    """What the process's threads share. A forked child has none of those threads, and starts afresh."""

    def reset(self) -> None:
        self.pool = ThreadPoolExecutor(_MAX_THREADS, thread_name_prefix="precond")
        self.blas_lock = threading.RLock()


_shared = _Shared()
_shared.reset()
system.at_fork(after_in_child=_shared.reset)


def _run_beside(taken_core: int, cores: Set[int] | None, function: Callable[..., Any], *arguments: Any) -> Any:
    if cores:  # A thread inherits the pin that OpenMP has put on the one that started it.
        system.use_cores(set(cores))
    system.leave_core(taken_core)
    return function(*arguments)


def start(function: Callable[..., Any], *arguments: Any) -> list[Future[Any]]:
    """Run a function on another thread, if one can be had. Callers can always do without."""
    place = system.current_core(), openmp.cores_before_binding()
    try:
        return [_shared.pool.submit(_run_beside, *place, function, *arguments)]
    except RuntimeError:
        return []


def run_tasks(
    new_worker: Callable[[], Callable[[Task], Result]],
    tasks: Sequence[Task],
    workers: int,
    start: Callable[[Callable[[], None]], list[Future[Any]]] = start,
) -> list[Result]:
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

    # The pool keeps a call until a thread has woken, even a cancelled one. That must not keep the tasks' arrays alive.
    offered = [work]

    def help_out() -> None:
        for job in offered.copy():
            job()

    helpers = [future for _ in range(min(workers, len(tasks)) - 1) for future in start(help_out)]
    work()
    for helper in helpers:
        if not helper.cancel():
            helper.result()
    offered.clear()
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


def settle(future: Future[Result], function: Callable[[], Result]) -> None:
    """Give the future the function's outcome, unless it is cancelled."""
    if future.set_running_or_notify_cancel():
        try:
            future.set_result(function())
        except BaseException as error:
            future.set_exception(error)


def start_new_thread(function: Callable[[], Any], *, daemon: bool) -> None:
    """Outside the pool. Raises RuntimeError if no thread can be had."""
    place = -1, openmp.cores_before_binding()

    def run() -> None:
        # SciPy lists SuperLU's allocations in the thread's state, and fails if Python drops that at exit or a fork.
        _state = ctypes.cast(_thread_state(), ctypes.py_object).value
        _run_beside(*place, function)

    threading.Thread(target=run, daemon=daemon, name="precond").start()


def awaited(
    function: Callable[[], Result],
    start: Callable[[Callable[[], None]], Any],
    cancel: Callable[[], Any] | None,
    patience: float | None = None,
) -> Result:
    """Have `start` run the function on another thread, and wait for its result.

    On Ctrl-C, a running call is asked to end by `cancel`, and is given `patience` seconds to do so.
    """
    future: Future[Result] = Future()
    try:
        start(partial(settle, future, function))
        return future.result()
    except BaseException:
        if not future.cancel() and not future.done() and cancel is not None:
            cancel()
            wait([future], patience)
        raise


def _on_any_thread(function: Callable[[], None], afterwards: Callable[[], None] = lambda: None) -> None:
    """Run the function and then `afterwards` on a new thread. If no thread can be had, run only the function here."""

    def both() -> None:
        function()
        afterwards()

    try:
        start_new_thread(both, daemon=True)
    except RuntimeError:
        function()


def interruptible(function: Callable[[], Result], cancel: Callable[[], Any] | None = None) -> Result:
    """Wait for one long native call on another thread. Ctrl-C ends the call by `cancel`, or else abandons it."""
    return awaited(function, _on_any_thread, cancel)


class Kept(Generic[Result]):
    """The result of a native call, for a library that frees an object only on the thread that made it.

    A long call runs on a thread that Ctrl-C can abandon. That thread then sleeps until this object is dropped, and
    frees the result. So hold this object, and not its `value`.
    """

    def __init__(self, function: Callable[[], Result], is_long: bool) -> None:
        box: list[Result] = []
        self._box = box
        if not is_long:
            box.append(function())
            return
        waiting, in_use = [function], threading.Lock()  # Once it has run, the function lets go of its arrays.
        in_use.acquire()
        weakref.finalize(self, in_use.release).atexit = False

        def free_when_dropped() -> None:
            with in_use:
                box.clear()

        awaited(lambda: box.append(waiting.pop()()), partial(_on_any_thread, afterwards=free_when_dropped), None)

    @property
    def value(self) -> Result:
        return self._box[0]


def serially(entries: int, job: Callable[[], Result]) -> Result:
    """A pass over so many entries on one thread, which Ctrl-C need not wait for."""
    return interruptible(job) if entries > _LONG else job()


class Later(Generic[Result]):
    """A job that is offered to a spare thread, and whose result is needed later.

    Calling this object returns the result. If no thread has begun the job by then, the caller runs it.
    """

    def __init__(
        self, entries: int, job: Callable[[], Result], start: Callable[[Callable[[], Result]], list[Future[Result]]]
    ) -> None:
        waiting = [job]  # Once it is done, the job lets go of the arrays that it holds.
        self._entries, self._run = entries, lambda: waiting.pop()()
        (self.future,) = start(self._run) or [Future()]

    def run_unless_begun(self) -> None:
        if not self.future.done() and self.future.cancel():
            self.future = Future()
            self.future.set_result(serially(self._entries, self._run))

    def __call__(self) -> Result:
        self.run_unless_begun()
        return self.future.result()


class Queue:
    """Jobs in line for `size` of the pool's threads, the caller's included.

    Some steps of a set-up take one thread. So that the others do not idle then, work that is not needed yet waits in
    the same line as the calls for help with the step at hand.
    """

    def __init__(self, size: int) -> None:
        self.size, self._is_collecting = size, False
        self._waiting: deque[tuple[Future[Any], Callable[[], Any]]] = deque()
        self._lock, self._helpers = threading.Condition(), 0  # It is notified of each new job.
        self._scratch = threading.local()

    def close(self) -> None:
        """Drop the jobs that have not begun."""
        with self._lock:
            while self._waiting:
                self._waiting.pop()[0].cancel()

    def _next(self) -> tuple[Future[Any], Callable[[], Any]] | None:
        with self._lock:
            self._helpers -= not self._waiting
            return self._waiting.popleft() if self._waiting else None

    def _help(self) -> None:
        while job := self._next():
            settle(*job)

    def _start(self, job: Callable[[], Result]) -> list[Future[Result]]:
        future: Future[Result] = Future()
        with self._lock:
            if self._helpers < self.size - 1:
                self._helpers += len(start(self._help))
            if self._helpers <= 0:
                return []
            self._waiting.append((future, job))
            self._lock.notify()
        return [future]

    def run(self, new_worker: Callable[[], Callable[[Task], Result]], tasks: Sequence[Task]) -> list[Result]:
        """As `run_tasks`."""
        return run_tasks(new_worker, tasks, self.size, self._start)

    def later(self, entries: int, job: Callable[[], Result]) -> "Later[Result]":
        """Start a job over so many entries on a spare thread, if it is worth one."""
        return Later(entries, job, self._start if entries > _WORTH_A_THREAD else lambda _: [])

    def collect(self, jobs: Sequence["Later[Any]"]) -> list[Any]:
        """The results of jobs that were left for later.

        The caller takes the last jobs, which no thread has reached, and then answers the others' calls for help.
        """
        for job in jobs[::-1]:
            job.run_unless_begun()
        self._is_collecting = True
        for job in jobs:
            job.future.add_done_callback(self._wake)
            while help_wanted := self._next_until(job.future):
                settle(*help_wanted)
        self._is_collecting = False
        return [job() for job in jobs]

    def _wake(self, _: Future[Any]) -> None:
        with self._lock:
            self._lock.notify()

    def _next_until(self, future: Future[Any]) -> tuple[Future[Any], Callable[[], Any]] | None:
        """Wait for the next job, or until the future is done."""
        with self._lock:
            self._lock.wait_for(lambda: self._waiting or future.done())
            return None if future.done() else self._waiting.popleft()

    @property
    def scratch(self) -> dict[Any, Any]:
        """What the calling thread keeps from one job to the next, until the queue is dropped."""
        return vars(self._scratch)

    @property
    def spare(self) -> int:
        """The threads that a job left for later may use just now."""
        return self.size if self._is_collecting else 1


@cache
def _blas_libraries() -> list[tuple[Callable[[], int | None], Callable[[int], Any]]]:
    """For each, the functions that get and set its number of threads."""
    import scipy.linalg  # noqa: F401  # Its BLAS must be loaded to be found.
    from threadpoolctl import ThreadpoolController

    # From threadpoolctl 3.8, OpenBLAS's public setter ignores all but the thread that last set a limit.
    return [
        (library.get_num_threads, getattr(library, "_real_set_num_threads", library.set_num_threads))
        for library in ThreadpoolController().select(user_api="blas").lib_controllers
    ]


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """For a worker under `serial_blas`: some BLAS libraries keep a limit for each thread."""
    threaded = [(limit, count) for get, limit in _blas_libraries() if (count := get() or 1) > 1]
    try:
        for limit, _ in threaded:
            limit(1)
        yield
    finally:
        for limit, count in threaded:
            limit(count)


@contextmanager
def serial_blas() -> Iterator[None]:
    """Keep LAPACK on the threads that call it: its rounding changes with its own number of threads.

    The limit may be the whole process's, which one thread at a time can set and restore.
    """
    with _shared.blas_lock, one_blas_thread():
        yield
