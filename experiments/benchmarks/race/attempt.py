"""One contender's attempt at one system, inside its own process."""

import ctypes
import gc
import re
import signal
import statistics
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from threadpoolctl import threadpool_limits

from experiments.benchmarks.race.contenders import Contender
from experiments.benchmarks.race.peers import RTOL, Answer, SetUp, Solve
from experiments.benchmarks.systems import files
from experiments.benchmarks.systems.parts import System

ACCEPTED = 3 * RTOL  # A recurrence's residual drifts from the true one.
_SHORT = 0.1  # seconds, for which a short run is repeated


class Task(NamedTuple):
    stem: str
    limit: float  # seconds
    threads: int
    columns: int = 1


def right_hand_sides(system: System, columns: int) -> np.ndarray:
    """The system's own b, then copies whose entries are each scaled at random; those stay in a singular A's range."""
    A, b, _ = system
    if columns == 1:
        return b
    block = b[:, None] * np.random.default_rng(0).standard_normal((len(b), columns))
    if abs(A.sum(axis=1)).max() <= 1e-14 * A.diagonal().max():
        block -= block.mean(axis=0)
    block[:, 0] = b
    return block


def relative_residual(A: sp.csr_array, x: np.ndarray, b: np.ndarray) -> float:
    """That of the worst column. It calls no BLAS, whose threads would go on spinning."""
    return float(np.max(np.sqrt(((b - A @ x) ** 2).sum(axis=0) / (b**2).sum(axis=0))))


def _alarm(seconds: float) -> None:
    """SIGALRM ends the process, even inside a library's own loop. 0 calls it off."""
    signal.setitimer(signal.ITIMER_REAL, seconds)


def _in_turn(solve: Solve, block: np.ndarray, deadline: float) -> Answer:
    """A solver that takes over twice its share of the time for its first columns cannot finish, and is stopped."""
    began, answers, count = time.perf_counter(), [], block.shape[1]
    for k, b in enumerate(block.T):
        allowed = began + min(1, 2 * (k + 1) / count) * (deadline - began)
        _alarm(max(allowed - time.perf_counter(), 1e-6))
        answers.append(solve(b))
    return Answer(np.array([answer.x for answer in answers]).T, sum(answer.iterations or 0 for answer in answers))


def _resident(field: str) -> int:
    return 1024 * int(re.findall(rf"{field}:\s*(\d+)", Path("/proc/self/status").read_text())[0])


def _reset_peak() -> int:
    """Give freed memory back, and let the peak start again from what is resident."""
    gc.collect()
    with suppress(AttributeError):
        ctypes.CDLL(None).malloc_trim(0)
    Path("/proc/self/clear_refs").write_text("5")
    return _resident("VmRSS")


@contextmanager
def compilations() -> Iterator[list[float]]:
    """Lists the times for which Numba compiles or loads kernels meanwhile."""
    spent: list[float] = []
    if (event := sys.modules.get("numba.core.event")) is None:
        yield spent
    else:
        with event.install_timer("numba:compiler_lock", spent.append):
            yield spent


def _once(contender: Contender, set_up: SetUp, b: np.ndarray, limit: float) -> tuple[Answer, float, float]:
    _alarm(limit)
    try:
        began = time.perf_counter()
        solve = set_up()
        ready = time.perf_counter()
        answer = solve(b) if b.ndim == 1 or contender.blocks else _in_turn(solve, b, began + limit)
        return answer, time.perf_counter() - began, ready - began
    finally:
        _alarm(0)


def attempt(contender: Contender, system: System, task: Task) -> dict[str, Any]:
    """Time the set-up and the solve, and check the answer. A run that had to compile does not count."""
    b = np.asarray(right_hand_sides(system, task.columns), order=contender.order)
    prepare = partial(contender.prepare, system.A, system.B, task.threads)
    with threadpool_limits(task.threads), np.errstate(all="ignore"):
        for _ in range(3):
            set_up, before = prepare(), _reset_peak()
            with compilations() as spent:
                answer, *first = _once(contender, set_up, b, task.limit)
            if not spent:
                break
        memory, times = _resident("VmHWM") - before, [first]
        while len(times) < 9 and sum(seconds for seconds, _ in times) < _SHORT:
            times.append(list(_once(contender, prepare(), b, task.limit)[1:]))
        residual = relative_residual(system.A, answer.x, b)
    seconds, set_up_seconds = map(statistics.median, zip(*times, strict=True))
    return {
        "outcome": "solved" if residual < ACCEPTED else "wrong",
        "seconds": seconds,
        "set_up": set_up_seconds,
        "memory": memory,
        "residual": residual,
        "iterations": answer.iterations,
        "stage": answer.stage,
        "converged": answer.converged,
        "unknowns": len(b),
    }


def attempt_stored(contender: Contender, task: Task) -> dict[str, Any]:
    try:
        return attempt(contender, files.load(Path(task.stem)), task)
    except Exception as error:  # A solver's refusal is a result.
        return {"outcome": "failed", "reason": f"{type(error).__name__}: {error}"[:200]}
