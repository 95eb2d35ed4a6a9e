"""The diagonal of A⁻¹ by `selected_inverse`, and what the same error would cost from draws alone."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse as sp

from experiments.benchmarks.race.attempt import Contender, Run, Task, resident, settled_memory, stored, within

RTOL = 0.02
NEEDED_DRAWS = round(2 / RTOL**2)  # The mean of N squares of normal numbers has a relative standard error of √(2 / N).
TIMED_DRAWS = 256
CHECKED = 48  # variances, which are compared with solves


def checked_unknowns(n: int) -> np.ndarray:
    return np.random.default_rng(0).choice(n, min(CHECKED, n), replace=False)


def selected_inverse(A: sp.csr_array, threads: int) -> Callable[[], Any]:
    import precond

    return partial(precond.selected_inverse, A, RTOL, rng=0, workers=threads)


def draws_alone(A: sp.csr_array, threads: int) -> Callable[[int], Any]:
    """Return `sample` with a tolerance as loose as `selected_inverse` allows itself: a fifth of the standard error."""
    import precond

    return partial(precond.sample, A, rng=0, rtol=RTOL / 5, workers=threads)


def all_variances(contender: Contender, task: Task, limit: float) -> Run:
    """Time one call, and return a few of its variances to be checked."""
    A = stored(task.source, task.columns).A
    call, before, some = contender.prepare(A, task.threads), settled_memory(), checked_unknowns(A.shape[0])
    S, seconds = within(limit, call)
    found = {"method": S.method, "variances": S.diagonal[some].tolist(), "errors": S.error[some].tolist()}
    return {"outcome": "solved", "seconds": seconds, "memory": resident("VmHWM") - before} | found


def scaled_draws(contender: Contender, task: Task, limit: float) -> Run:
    """Time the set-up and some draws, and scale the draws' share to the number that `RTOL` needs."""
    draw = contender.prepare(stored(task.source, task.columns).A, task.threads)
    set_up, whole = (within(limit, draw, size)[1] for size in (0, TIMED_DRAWS))
    return {"outcome": "solved", "seconds": set_up + max(whole - set_up, 0) * NEEDED_DRAWS / TIMED_DRAWS}
