"""One contender's attempt at one system, in a process of its own: a first run, which is cold, and later, warm ones."""

import ctypes
import gc
import importlib
import re
import signal
import statistics
import time
from collections.abc import Callable
from contextlib import suppress
from functools import lru_cache
from pathlib import Path
from typing import Any, Literal, NamedTuple

import numpy as np
import scipy.sparse as sp

from experiments.benchmarks.race.answers import Answer, Solve, has_small_residual, relative_residual, right_hand_sides
from experiments.benchmarks.systems import files
from experiments.benchmarks.systems.parts import System, laplacian

LONG = 2.0  # seconds. What a first run loads is lost in a run this long, so it counts as warm too.
_LOADING = 0.1  # seconds that a cold run gets beyond the limit of a warm one
_SHORT = 0.03  # seconds, for which a short run is repeated

Run = dict[str, Any]


class Task(NamedTuple):
    source: str  # the stem of a system's files, or the name of a sequence
    limit: float  # seconds for a warm run
    threads: int
    columns: int = 1
    cold_limit: float = 0.0  # seconds from the import to x; 0 if that is not timed
    settle: bool = True  # Measure the peak memory afresh, which would slow the repeats of a short run.


def alarm(seconds: float) -> None:
    """SIGALRM ends the process, even inside a library's own loop. 0 calls it off."""
    signal.setitimer(signal.ITIMER_REAL, seconds)


def within(limit: float, function: Callable[..., Any], *arguments: Any) -> tuple[Any, float]:
    """The result of a call and its seconds, unless the alarm comes first."""
    alarm(max(limit, 1e-6))
    try:
        began = time.perf_counter()
        return function(*arguments), time.perf_counter() - began
    finally:
        alarm(0)


@lru_cache(1)
def stored(source: str, columns: int = 1) -> System:
    system = files.load(Path(source))
    return system._replace(b=right_hand_sides(system, columns))


def _in_turn(solve: Solve, block: np.ndarray, limit: float) -> Answer:
    """A solver that takes over twice its share of the time for its first columns cannot finish, and is stopped."""
    began, answers, count = time.perf_counter(), [], block.shape[1]
    for k, b in enumerate(block.T):
        answers.append(within(began + min(1, 2 * (k + 1) / count) * limit - time.perf_counter(), solve, b)[0])
    return Answer(np.array([answer.x for answer in answers]).T, sum(answer.iterations or 0 for answer in answers))


def one_system(contender: "Contender", task: Task, limit: float) -> Run:
    """Time the set-up and the solve, and check the answer."""
    A, b, B = stored(task.source, task.columns)
    b, prepared = np.asarray(b, order=contender.order), contender.prepare(A, B, task.threads)
    before = settled_memory() if task.settle else resident("VmRSS")
    solve, set_up = within(limit, prepared)
    call = (solve, b) if b.ndim == 1 or contender.blocks else (_in_turn, solve, b, limit - set_up)
    answer, seconds = within(limit - set_up, *call)
    run = answer._asdict() | {"seconds": set_up + seconds, "set_up": set_up, "memory": resident("VmHWM") - before}
    x = run.pop("x")
    outcome = "solved" if contender.accepts(A, x, b) else "wrong"
    return run | {"outcome": outcome, "residual": relative_residual(A, x, b), "unknowns": len(b)}


class Contender(NamedTuple):
    prepare: Callable[..., Any]  # in the form that its trial expects
    module: str  # what a user imports
    trial: Callable[["Contender", Task, float], Run] = one_system  # one run within a limit, timed and checked
    accepts: Callable[[sp.csr_array, np.ndarray, np.ndarray], bool] = has_small_residual
    direct: bool = False
    threaded: bool = False
    blocks: bool = False  # It solves for several right-hand sides in one call.
    order: Literal["C", "F"] = "F"  # of the blocks that it need not copy
    slower_than: str = ""  # It is not run where that contender was stopped.


def resident(field: str) -> int:
    return 1024 * int(re.findall(rf"{field}:\s*(\d+)", Path("/proc/self/status").read_text())[0])


def settled_memory() -> int:
    """Give freed memory back, let the peak start again, and return the resident bytes."""
    gc.collect()
    with suppress(AttributeError):
        ctypes.CDLL(None).malloc_trim(0)
    Path("/proc/self/clear_refs").write_text("5")
    return resident("VmRSS")


def warm_up(contender: Contender, threads: int) -> None:
    """Let a library load what it needs, and start its threads."""
    if contender.trial is one_system:
        A = sp.csr_array(laplacian((8, 8, 8)) + 0.01 * sp.eye_array(8**3))
        contender.prepare(A, None, threads)()(np.cos(np.arange(8**3)))


def _runs(contender: Contender, task: Task) -> Run:
    limit, importing = task.limit, within(600, importlib.import_module, contender.module)[1]
    if task.cold_limit:
        limit = max(limit + _LOADING, task.cold_limit - importing)
    else:
        warm_up(contender, task.threads)
    runs = [contender.trial(contender, task, limit)]
    while runs[-1]["outcome"] == "solved" and runs[0]["seconds"] < LONG and len(runs) < 25:
        if sum(run["seconds"] for run in runs[1:]) > _SHORT:
            break
        runs.append(contender.trial(contender, task._replace(settle=len(runs) == 1), 1 + 3 * runs[0]["seconds"]))
    if runs[-1]["outcome"] != "solved":
        return runs[-1]
    warm = runs[1:] or runs
    times = {field: statistics.median(run.get(field, 0) for run in warm) for field in ("seconds", "set_up")}
    cold = {"cold": importing + runs[0]["seconds"]} if task.cold_limit else {}
    return warm[0] | times | cold | {"spent": sum(run["seconds"] for run in runs)}


def attempt(contender: Contender, task: Task) -> Run:
    try:
        return _runs(contender, task)
    except Exception as error:  # A solver's refusal is a result.
        return {"outcome": "failed", "reason": f"{type(error).__name__}: {error}"[:200]}
