"""Running one method on one system, and timing it."""

import math
import statistics
import sys
import warnings
from dataclasses import dataclass, field, replace

import numpy as np
import scipy.linalg
from numba.core import event

from experiments.comparison.cases import Case, make_case
from experiments.comparison.kernels import Array
from experiments.comparison.methods import Method
from experiments.harness.faults import describe, exit_code
from experiments.harness.timing import timed
from experiments.matrices.standins import trefethen


@dataclass(frozen=True)
class Run:
    """The outcome of a method on a matrix.

    `residual` is ‖b − Ax‖/‖b‖, recomputed here. Times are in seconds; `setup_time` is NaN without a separate
    set-up. `error` is the exit code for an exception that the method raised, else 0.
    """

    converged: bool
    reason: str
    iterations: int | None = None
    residual: float = math.nan
    setup_time: float = math.nan
    solve_time: float = math.nan
    history: Array = field(default_factory=lambda: np.empty(0), repr=False)
    choice: str = ""
    warnings: tuple[str, ...] = ()
    error: int = 0

    @property
    def total_time(self) -> float:
        return self.solve_time + (0.0 if math.isnan(self.setup_time) else self.setup_time)


def measure(case: Case, method: Method, rtol: float, maxiter: int, repeats: int = 1) -> Run:
    """Run a method. Times are the medians of `repeats` runs that did not compile or import anything."""
    modules = len(sys.modules)
    with event.install_recorder("numba:compiler_lock") as compilations:
        first = _attempt(case, method, rtol, maxiter)
    if first.iterations is None:
        return first
    runs = [] if compilations.buffer or len(sys.modules) > modules else [first]
    while len(runs) < (repeats if first.converged else 1):
        runs.append(_attempt(case, method, rtol, maxiter))
    return replace(
        first,
        setup_time=statistics.median(run.setup_time for run in runs),
        solve_time=statistics.median(run.solve_time for run in runs),
    )


def warm_up(method: Method, dtype: np.dtype) -> None:
    """Compile on a small matrix, so that `measure` seldom has to repeat a long run."""
    if method.built_in:
        _attempt(make_case("", trefethen(64).astype(dtype)), method, 1e-6, 10)


def _attempt(case: Case, method: Method, rtol: float, maxiter: int) -> Run:
    A, b = case.A.copy(), case.b.copy()  # Some packages sort or scale A in place.
    M, setup_time = None, math.nan
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            if method.setup is not None:
                M, setup_time = timed(method.setup, A)
                if M is None:
                    raise TypeError("the set-up returned None in place of a preconditioner")
            result, solve_time = timed(method.solver, case.A, b, M, rtol=rtol, maxiter=maxiter)
        except np.linalg.LinAlgError as error:
            return Run(False, f"breakdown: {error}")
        except Exception as error:
            return Run(False, describe(error), error=exit_code(error))
    residual = scipy.linalg.norm(case.b - case.A @ result.x, check_finite=False)
    return Run(
        bool(result.converged),
        result.reason,
        int(result.iterations),
        float(residual / (scipy.linalg.norm(case.b) or 1.0)),
        setup_time,
        solve_time,
        np.asarray(result.history),
        result.method if method.name == "solve" else "",
        tuple(dict.fromkeys(" ".join(str(warning.message).split()) for warning in caught)),
    )
