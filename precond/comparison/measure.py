"""Running one method on one system, and timing it."""

import math
import statistics
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass, field, replace
from time import perf_counter
from typing import Any

import numpy as np
import scipy.linalg

from ..kernels.comparison import Array
from .cases import Case, make_case
from .faults import describe, exit_code, location
from .machine import timed
from .matrices.standins import trefethen
from .methods import Method, modes_for
from .pcg import asymmetry
from .peers import library_of
from .sizes import entries


@dataclass(frozen=True)
class Run:
    """The outcome of a method on a matrix.

    `residual` is ‖b − Ax‖/‖b‖, recomputed here. Times are in seconds; `setup_time` is NaN without a separate
    set-up. `error` is the exit code for an exception that the method raised, else 0. `size` counts the numbers that
    the preconditioner stores, and `shift` is that of IC(0). `choice` is what a method that chooses has taken.
    `asymmetry` is about ‖M − Mᴴ‖ / ‖M‖ for an author's own M, or 0 if rounding can explain that.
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
    size: int | None = None
    shift: float = 0.0
    asymmetry: float = 0.0

    @property
    def total_time(self) -> float:
        return self.solve_time + (0.0 if math.isnan(self.setup_time) else self.setup_time)


@contextmanager
def _compilations() -> Iterator[list[float]]:
    """The times for which a user's method, if it is written with Numba, compiles meanwhile."""
    spent: list[float] = []
    event = sys.modules.get("numba.core.event")
    with event.install_timer("numba:compiler_lock", spent.append) if event else nullcontext():
        yield spent


def measure(case: Case, method: Method, rtol: float, maxiter: int, repeats: int = 1) -> Run:
    """Run a method. Times are the medians of `repeats` runs that did not compile or import anything."""
    modules = len(sys.modules)
    with _compilations() as compilations:
        first = _attempt(case, method, rtol, maxiter, examine=True)
    if first.iterations is None:
        return first
    runs = [] if compilations or len(sys.modules) > modules else [first]
    while len(runs) < (repeats if first.converged else 1):
        runs.append(_attempt(case, method, rtol, maxiter))
    return replace(
        first,
        setup_time=statistics.median(run.setup_time for run in runs),
        solve_time=statistics.median(run.solve_time for run in runs),
    )


def warm_up(method: Method, dtype: np.dtype) -> None:
    """Load a method's modules on a small matrix, so that `measure` seldom has to repeat a long run."""
    if method.built_in:
        _attempt(make_case("", trefethen(64).astype(dtype)), method, 1e-6, 10)


def timeline(case: Case, method: Method, run: Run, rtol: float, maxiter: int) -> Array:
    """The seconds from the start of the set-up to each entry of a run's history.

    They come from further runs that note the time of each iteration, less the cost of noting it. A short run is
    made three times, and each iteration takes its least time, as a pause of the process would look like a set-up.
    """
    traces = []
    for _ in range(3 if run.total_time < 1 else 1):
        stamps: list[float] = []
        _attempt(case, method, rtol, maxiter, stamps=stamps)
        traces += [np.diff(stamps)] * (len(stamps) == run.history.size)
    steps = np.min(traces, axis=0) if traces else np.ones(max(run.history.size - 1, 0))
    if steps.size:
        overhead = max(steps.sum() - run.solve_time, 0) / steps.size
        steps = np.maximum(steps - overhead, 0.1 * steps)
    shares = np.concatenate([[0], steps.cumsum() / (steps.sum() or 1)])
    return (run.total_time - run.solve_time * (1 - shares))[: run.history.size]


def _attempt(
    case: Case, method: Method, rtol: float, maxiter: int, examine: bool = False, stamps: list[float] | None = None
) -> Run:
    """Make one run. With `examine`, also find M's size and test its symmetry.

    `stamps` receives the clock's time at the start of the solve and after each iteration.
    """
    prepare, b = method.preparation(case), case.b.copy()
    options: dict[str, Any] = {"rtol": rtol, "maxiter": maxiter, **modes_for(method.solver, case)}
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            M, setup_time = timed(prepare)
            if method.setup is None:
                setup_time = math.nan
            elif M is None:
                raise TypeError("the set-up returned None in place of a preconditioner")
            if stamps is not None:
                options["callback"] = lambda _: stamps.append(perf_counter())
                stamps.append(perf_counter())
            result, solve_time = timed(method.solver, case.A, b, M, **options)
            size = entries(getattr(result, "M", M)) if examine else None
            unsymmetric = asymmetry(case.A, M) if examine and not method.built_in else 0.0
        except Exception as error:
            place = "" if method.built_in else location(error)
            if isinstance(error, np.linalg.LinAlgError):
                return Run(False, f"breakdown: {error}{place}")
            return Run(False, describe(error) + place, error=exit_code(error))
    diagnosis = f"; M is not {symmetry_of(case)}, as CG needs it to be" * (unsymmetric > 0 and not result.converged)
    residual = scipy.linalg.norm(case.b - case.A @ result.x, check_finite=False)
    return Run(
        bool(result.converged),
        ("converged" if result.converged else result.reason) + diagnosis,
        int(result.iterations),
        float(residual / (scipy.linalg.norm(case.b) or 1.0)),
        setup_time,
        solve_time,
        np.asarray(result.history),
        _choice(method, M, result),
        tuple(dict.fromkeys(" ".join(str(warning.message).split()) for warning in caught)),
        size=size,
        shift=M.shift if method.kind == "IC(0)" else 0.0,
        asymmetry=unsymmetric,
    )


def symmetry_of(case: Case) -> str:
    """The word for M = Mᴴ in this system's arithmetic."""
    return "Hermitian" if case.A.dtype.kind == "c" else "symmetric"


def _choice(method: Method, M: Any, result: Any) -> str:
    if method.kind == "make_preconditioner":  # It is spelt as the value of `method` that would force it.
        return "factor" if M.kind == "submatrix" else M.kind
    if method.kind == "Direct":
        return library_of(M)
    return result.method if method.kind == "solve" else ""
