"""Log-determinants and draws from N(0, A⁻¹), by precond and by CHOLMOD. Each gives the calls to time."""

from collections.abc import Callable
from functools import cache, partial
from typing import Any

import numpy as np
import scipy.sparse as sp

from experiments.benchmarks.race.attempt import Contender, Run, Task, resident, settled_memory, stored, within
from experiments.benchmarks.race.peers import with_short_indices

Calls = dict[str, Callable[[], Any]]


def ours(function: str, A: sp.csr_array, threads: int, draws: int) -> Calls:
    import precond

    size = {"size": draws} if function == "sample" else {}
    return {function: partial(getattr(precond, function), A, **size, rng=0, workers=threads)}


def cholmod(A: sp.csr_array, threads: int, draws: int) -> Calls:
    """One factorisation serves both calls, and counts towards each."""
    from sksparse.cholmod import cholesky

    factor = cache(partial(cholesky, with_short_indices(A).T))

    def draw() -> np.ndarray:
        Z = np.random.default_rng(0).standard_normal((draws, A.shape[0])).T
        return np.asarray(factor().apply_Pt(factor().solve_Lt(Z, use_LDLt_decomposition=False)).T)

    return {"factorisation": factor, "logdet": lambda: factor().logdet(), "sample": draw}


def in_turn(contender: Contender, task: Task, limit: float) -> Run:
    """xᵀAx over all draws must be χ². A log-determinant is returned, to be compared with the other contender's."""
    A, run, set_up = stored(task.source, task.columns).A, dict[str, Any](outcome="solved"), 0.0
    calls, before = contender.prepare(A, task.threads, task.columns), settled_memory()
    for name, call in calls.items():
        result, seconds = within(limit, call)
        run["seconds"] = set_up + seconds
        run[name] = {"seconds": set_up + seconds, "memory": resident("VmHWM") - before}
        if name == "factorisation":
            set_up = seconds
        elif name == "logdet":
            run[name] |= {"value": float(result), "error": getattr(result, "error", 0)}
        elif not abs(sum((x * (A @ x)).sum() for x in result) - result.size) < 5 * (2 * result.size) ** 0.5:
            return {"outcome": "wrong"}
    return run
