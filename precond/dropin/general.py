"""Solves with any square matrix, to a direct solver's accuracy."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import chain
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import MatrixRankWarning

from ..constants import AIM, DOUBLE, SINGLE
from ..errors import TooLargeError, warn
from ..inputs import check_vectors
from ..inputs.disguise import Disguise
from ..inputs.square import Square
from ..operators.budget import Budget, OverMemoryError
from ..operators.direct import GENERAL, Graph, Job, LibraryError, explicit_lu, first_analysis, has_narrow_band
from ..operators.nullspace import Apply
from ..parallel.threads import Kept
from ..solver import (
    LU,
    BackwardError,
    Column,
    Direct,
    Iterate,
    Plan,
    Status,
    Substitution,
    batches,
    block_of,
    prepare,
    refine,
    start,
)
from .hermitian import hermitian_form
from .system import GeneralSystem, SymmetrisableSystem

FEW_ENTRIES = 10_000  # entries, under which an LU has finished before `solve`'s stages have paid their fixed costs
_SMALL_BAND, _NARROW = 100_000, 4  # the same for a band, and the bandwidth at which LU wins at any size
_MOST_STEPS = 50  # of CG, for each unknown: as many as five calls of `solve` would be allowed
_WELL_CONDITIONED = DOUBLE**-0.5
# It has no numbers, so that Python shows it once and not for each b.
_SINGULAR = "A is singular to working precision: x solves a system within rounding of it"


class Accuracy(NamedTuple):
    """What is asked of x."""

    backward_error: float  # componentwise
    forward_error: float  # relative, in the maximum norm


IN_DOUBLE, IN_SINGLE = Accuracy(200 * DOUBLE, 1e-10), Accuracy(4 * SINGLE, 4 * SINGLE)


class Options(NamedTuple):
    """The caller's checked arguments."""

    permc_spec: str | None
    B: np.ndarray | None
    max_memory: float | None
    workers: int
    tuning: tuple[tuple[str, Any], ...] = ()  # those of `splu`'s other keywords that were given, with their values


class SingularError(Exception):
    """Every factorisation has met a pivot that is exactly zero."""


class GeneralSolver:
    """The system and the plan for one matrix. A stage that has failed is not tried again."""

    def __init__(self, A: Square, options: Options, is_operator: bool = False) -> None:
        """An A that cannot be definite is factorised at once. Raises SingularError, or TooLargeError.

        `is_operator` is for `factorized`, and is passed on to the criterion.
        """
        self.is_operator = is_operator
        if A.has_empty_line:
            raise SingularError
        self.A, self.options = A, options
        self._trusted: Apply | None = None  # a substitution whose x needs no refinement just to estimate its error
        self._is_singular = False  # Refinement has diverged, and is not tried again.
        self._planned: tuple[GeneralSystem, Plan] | None = None
        self._lus: Iterator[LU] = iter(())  # the LU in use, then the alternatives, which are computed on demand
        if not _is_quick_by_lu(A, options) and (form := hermitian_form(A, options.workers)):
            self._plan_as_definite(*form)
        else:
            self._factorise_by_lu()

    def _plan_as_definite(self, graph: Graph, disguise: Disguise | None) -> None:
        """Plan to treat A as positive definite, with the stages of `precond.solve`.

        If they fail, the plan falls back on a Cholesky factorisation, and then on LU factorisations.
        """
        A, options = self.A, self.options
        hermitian, plan = prepare(A.given, options.B, "auto", options.max_memory, options.workers, graph=graph)
        cholesky = Direct(hermitian, None, options.max_memory)
        plan.fallbacks = chain([cholesky], _lu_factorisations(A, options, may_nudge=True))
        self._planned = SymmetrisableSystem(A, hermitian, disguise), plan

    def _factorise_by_lu(self) -> None:
        """Factorise A with the first LU back end that succeeds. Raises SingularError if each meets a zero pivot."""
        lus = _lu_factorisations(self.A, self.options, may_nudge=False)
        with _refused_if_too_large():
            first = next(lus, None)
        if first is None:
            raise SingularError
        self._lus, self._trusted = chain([first], lus), first.solve if first.is_stable else None

    def _system_and_plan(self) -> tuple[GeneralSystem, Plan]:
        """Return the system and the plan that iterative refinement needs.

        After an LU they are created on first use, since one substitution is usually accurate enough without them.
        """
        if self._planned is None:
            plan = Plan([next(self._lus)], self.A.n, self.A.nnz, fallbacks=self._lus)
            self._planned = GeneralSystem(self.A, self.options.workers), plan
        return self._planned

    def shortcut(self, b: np.ndarray, accuracy: Accuracy) -> np.ndarray | None:
        """x from one substitution, if the factors have earned trust and x passes a plain test. b is of A's type."""
        if self._trusted is None:
            return None
        backward_error, condition = self.A.backward_error(b, x := self._trusted(b))
        if not backward_error <= accuracy.backward_error:
            return None
        if condition >= _WELL_CONDITIONED and self._is_singular:
            warn(_SINGULAR, MatrixRankWarning)
        return x if condition < _WELL_CONDITIONED or self._is_singular else None

    def solve(self, b: np.ndarray, accuracy: Accuracy, later: float) -> np.ndarray:
        """x for the columns of b, with `later` more columns expected. Warns unless x is as accurate as asked."""
        if (x := self.shortcut(b, accuracy)) is not None:
            return x
        if not np.isfinite(b).all():
            check_vectors(b, self.A.n, "b")  # Its error names the entry.
        (system, plan), count = self._system_and_plan(), b.shape[1]
        x, failed, was_trusted = np.empty_like(b), list[Column](), self._trusted is not None
        plan.begin_call()
        for span in batches(plan, count, b.dtype.kind == "c"):
            plan.expect(later + count - span.stop)
            state = self._refined(system, plan, block_of(b, span, b.dtype), accuracy)
            x[:, span] = state.x[:, : span.stop - span.start]
            failed += [column for column in state.columns if column.status is not Status.CONVERGED]
            self._review_trust(system, state)
            if not was_trusted and self._trusted and span.stop < count:
                was_trusted = True
                if (rest := self.shortcut(b[:, span.stop :], accuracy)) is not None:
                    x[:, span.stop :] = rest
                    break
        _warn_of(failed, accuracy, plan.shortage)
        return x

    def _review_trust(self, system: GeneralSystem, state: Iterate) -> None:
        """Trust a substitution whose first x was accurate already, or which refinement cannot improve.

        In the second case A is singular to rounding. Each b would then be refined into the solution of another nearby
        system, while an eigensolver needs one and the same.
        """
        correction, columns, tiny = state.run.correction, state.columns, AIM * IN_DOUBLE.forward_error
        if not state.run.steps:  # b was zero.
            return
        self._trusted = None
        if isinstance(correction, Substitution) and not any(column.null_corrections for column in columns):
            self._is_singular = any(
                own.status is Status.ROUNDING and _forward_error(own) > SINGLE**0.5 for own in columns
            )
            if self._is_singular or all(
                BackwardError.was_accurate_at_once(own.verdict, own.norms, tiny) for own in columns
            ):
                self._trusted = np.errstate(all="ignore")(lambda b: system.solved_by(correction, b))

    @np.errstate(all="ignore")
    def _refined(self, system: GeneralSystem, plan: Plan, b: np.ndarray, accuracy: Accuracy) -> Iterate:
        """The loop's last iterate for one batch. Raises if no stage could give any x."""
        maxiter = _MOST_STEPS * max(system.n, 10)
        null = system.null if plan.correction is None or plan.correction.needs_definite else None
        state = start(
            system,
            b,
            system.first_guess(b),
            null,
            lambda _, size: BackwardError(*accuracy, size, maxiter, self.is_operator, system.probed_error),
        )
        state = refine(system, plan, state)
        if any(column.status is Status.INDEFINITE_MATRIX for column in state.columns):
            raise _too_large(plan.shortage) if plan.shortage else SingularError
        return state


def _is_quick_by_lu(A: Square, options: Options) -> bool:
    """Whether an LU is the fastest even if A is definite."""
    is_small_band = A.nnz <= _SMALL_BAND or A.bandwidth <= _NARROW
    return A.nnz <= FEW_ENTRIES or (options.max_memory is None and is_small_band and has_narrow_band(A))


def _lu_factorisations(A: Square, options: Options, may_nudge: bool) -> Iterator[LU]:
    """Each LU that suits A and meets no zero pivot, computed when it is asked for.

    Raises OverMemoryError if a forecast does not fit, or at the end if the pivots of one have made too much fill.
    """
    budget, tried, shortage = Budget(memory=options.max_memory), "", None
    job = Job(A, GENERAL, options.workers, budget, options.permc_spec, may_nudge=may_nudge, tuning=dict(options.tuning))
    while (analysis := first_analysis(job, after=tried)) is not None:
        tried = analysis.name
        try:
            solve = analysis.factorise()
        except LibraryError:
            continue
        except OverMemoryError as error:  # The next takes other pivots, which may make less.
            shortage, job = error, job._replace(has_overfilled=True)
            continue
        if solve is not None:
            shortage = None
            yield LU(analysis.name, solve, analysis.is_stable)
    if shortage is not None:
        raise shortage


def triangular_factors(A: sp.csc_array, options: Options) -> Kept[Any]:
    """SciPy's `SuperLU` object for A, within the limit on memory. Raises SingularError, or TooLargeError."""
    keywords = {"permc_spec": options.permc_spec, **dict(options.tuning)}
    with _refused_if_too_large():
        factors = explicit_lu(A, Budget(memory=options.max_memory), keywords)
    if factors is None:
        raise SingularError
    return factors


@contextmanager
def _refused_if_too_large() -> Iterator[None]:
    try:
        yield
    except (OverMemoryError, MemoryError) as error:
        raise _too_large(str(error) if isinstance(error, OverMemoryError) else "memory ran out") from None


def _forward_error(column: Column) -> float:
    """The estimated error over x's largest entry, up to 1."""
    return min(column.verdict.error / (column.norms.x or 1), 1)


def _too_large(shortage: str) -> TooLargeError:
    return TooLargeError(f"A has to be factorised, but {shortage}; raise max_memory, or use an iterative method")


def _warn_of(failed: list[Column], accuracy: Accuracy, shortage: str) -> None:
    """Say how far the worst of these columns has got, unless it is still good to single precision."""
    if not failed:
        return
    backward = max(column.norms.backward_error for column in failed)
    forward = max(map(_forward_error, failed))
    reached = (
        f"x has a componentwise backward error of {backward:.0e}, "
        f"and an estimated error of {forward:.0e} of its largest entry"
    )
    if backward == math.inf:
        warn("x is outside the range of float64: A is singular, or its units or b's are extreme", MatrixRankWarning)
    elif shortage:
        warn(f"A cannot be factorised, since {shortage}; {reached}")
    elif backward > accuracy.backward_error:
        warn(f"A is singular to working precision: {reached}", MatrixRankWarning)
    elif not forward < IN_SINGLE.forward_error:
        warn(_SINGULAR, MatrixRankWarning)
