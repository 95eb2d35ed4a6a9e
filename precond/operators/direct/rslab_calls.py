"""Calls into rslab that neither hang nor end the process, and give back the address space that they take.

rslab keeps a pool of threads for each thread that calls it. Their stacks hold the deepest recursion that could occur:
gigabytes, for an ordering. If they cannot be mapped, it uses the process's one global pool, as its solves do. A forked
child inherits the pools without their threads, and would wait for ever. An allocation that fails aborts the process.
"""

import os
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from importlib import import_module
from typing import Any

import numpy as np

from ...parallel import openmp
from ...parallel.resources import can_map, core_count, mapped_bytes
from ...parallel.threads import awaited, interruptible, start_new_thread
from ...system import address_space_limit, at_fork

_LONG = 2e8  # entries of a product, about 0.1 s: a longer call is left to a thread that Ctrl-C can abandon
_STACK_PER_LEVEL, _LEAST_STACK, _MOST_STACK = 1 << 15, 1 << 24, 1 << 33  # rslab's own rule
_ARENA = 1 << 26  # The C library maps this for each thread, and rslab's allocator grows by as much.
_THREADS_SHARE = 1 / 16  # of a limit on the address space, for the arenas, which are never unmapped
_PATIENCE = 1.0  # seconds
_NEVER = 2**62

_forks: list[bool] = []
at_fork(after_in_child=lambda: _forks.append("rslab" in sys.modules))


class LibraryError(Exception):
    """rslab is missing, cannot run here, or has failed for a reason of its own."""


def has_dead_pools() -> bool:
    return any(_forks)


def affordable_threads(workers: int) -> int:
    limit = address_space_limit()
    return workers if limit is None else max(min(workers, int(_THREADS_SHARE * limit / _ARENA)), 1)


def has_room(heap: float, threads: int = 0) -> bool:
    """Whether the address space holds these allocations, with the allocators' reserves."""
    return address_space_limit() is None or can_map(1.5 * heap + (threads + 1) * _ARENA)


@contextmanager
def _environment(name: str, value: str) -> Iterator[None]:
    """For a setting that a library reads once. The user's own value wins."""
    is_ours = name not in os.environ
    os.environ.setdefault(name, value)
    try:
        yield
    finally:
        if is_ours:
            os.environ.pop(name, None)


@contextmanager
def _failures_named() -> Iterator[None]:
    try:
        yield
    except (KeyboardInterrupt, SystemExit, MemoryError):
        raise
    except BaseException as error:  # A panic in Rust is no Exception.
        raise LibraryError(str(error)) from error


def load() -> Any:
    with _failures_named():
        if address_space_limit() is None or "rslab" in sys.modules:
            return import_module("rslab")
        if not has_room(0, 1):
            raise LibraryError("there is no address space for it")
        with _environment("MIMALLOC_ARENA_RESERVE", f"{_ARENA >> 20}MiB"):  # in place of a gigabyte
            return import_module("rslab")


def _on_new_thread(function: Callable[[], Any], cancel: Callable[[], Any] | None) -> Any:
    """The thread's pool ends with it. Python waits for it at exit, since Rust aborts if its thread is killed."""
    return awaited(function, partial(start_new_thread, daemon=False), cancel, _PATIENCE)


def _await_unmapping(most: float) -> None:
    """The C library unmaps an ended thread's stack only when a later thread ends."""
    deadline = time.monotonic() + _PATIENCE
    while mapped_bytes() > most and time.monotonic() < deadline:
        interruptible(lambda: None)
        time.sleep(1e-3)


def call(
    function: Callable[[int], Any],
    threads: int,
    work: float,
    depth: int,
    heap: float,
    cancel: Callable[[], Any] | None = None,
) -> Any:
    """function(threads), perhaps with fewer, where it may recurse to `depth` and allocate `heap` bytes."""
    stack = 1 << (min(max(depth * _STACK_PER_LEVEL, _LEAST_STACK), _MOST_STACK) - 1).bit_length()
    with _failures_named():
        if address_space_limit() is None:
            if has_dead_pools() and not can_map(stack):
                raise LibraryError("a forked child cannot start its threads")
            stays = work <= _LONG and not has_dead_pools() and not openmp.cores_before_binding()
            return function(threads) if stays else _on_new_thread(partial(function, threads), cancel)
        threads = threads if has_room(heap + threads * stack, threads + 1) else 1
        # Stacks that only just fit would leave nothing for the heap.
        has_own_pool = can_map(stack)
        if not has_room(heap + has_own_pool * stack / 1.5, threads + 1) or (has_dead_pools() and not has_own_pool):
            raise LibraryError("there is no address space for it")
        before = mapped_bytes()
        with _environment("RAYON_NUM_THREADS", str(threads)):
            result = _on_new_thread(partial(function, threads), cancel)
        _await_unmapping(before + 1.5 * heap + (threads + 2) * _ARENA + stack / 2)
        return result


def peak_bytes(symbolic: Any, dtype: str, threads: int, nnz: int) -> float:
    """The memory that a factorisation takes on so many threads, with our copies of A and of its triangle.

    rslab's `estimate_memory` would not do: it counts scratch space for every core of the machine.
    """
    return float(symbolic.memory_plan(dtype, threads=threads)["peak_bytes"]) + 20.0 * nnz


def factorise(symbolic: Any, values: np.ndarray, threads: int, work: float, heap: float) -> Any:
    settings: dict[str, Any] = {"interrupt": (interrupt := load().Interrupt())}
    # Its solves take every core, or one. Under a limit, the threads for them might not start.
    if has_dead_pools() or threads < core_count() or address_space_limit():
        settings["solve_par_min_work"] = _NEVER

    def factor(threads: int) -> Any:
        return symbolic.factor(values, threads=threads, **settings)

    return call(factor, threads, work, symbolic.n_levels, heap, interrupt.cancel)


def substitute(factor: Any, b: np.ndarray) -> np.ndarray:
    """For the columns of a C-ordered b."""
    return factor.solve(b[:, 0])[:, None] if b.shape[1] == 1 else factor.solve_many(b)
