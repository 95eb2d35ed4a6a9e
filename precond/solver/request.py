"""One call's right-hand sides: their checks, their way through the loop, and the result."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

import numpy as np

from ..errors import InputError
from ..inputs import check_integer, check_real
from ..operators import CompiledOperator
from ..operators.budget import Budget
from ..operators.nullspace import NullSpace
from ..operators.partition import WHOLE
from ..operators.residual import column_norms
from .batching import batches, block_of
from .criteria import Goal, PlainResidual, Verifier
from .error import error_by_second_solve
from .iterate import Column, Iterate
from .loop import Observer, refine, start, with_projection
from .plan import Plan
from .result import SolveResult, combine, result_of
from .stages import Jacobi
from .status import Status
from .system import System

Callback = Callable[[np.ndarray], Any]
Projection = Callable[[np.ndarray], np.ndarray | None]  # a correction from earlier solutions, given a residual
Count = Callable[[int], None]  # of iterations, for a progress bar


class Request:
    """The checked b, x0, tolerances and callback of one call. `answer` solves for them."""

    def __init__(
        self,
        system: System,
        b: Any,
        x0: Any,
        rtol: Any,
        atol: Any,
        maxiter: Any,
        callback: Any,
        M: Any = None,
        in_blocks: bool = True,
    ) -> None:
        """M is the user's. Unless it is one of our classes, it is given only single vectors."""
        self.system, n = system, system.n
        self.b, self.x0 = system.checked_vectors(b, "b"), None if x0 is None else system.checked_vectors(x0, "x0")
        if self.x0 is not None and self.x0.shape != self.b.shape:
            raise InputError(f"x0 has {self.x0.shape[1]} column(s), but b has {self.b.shape[1]}")
        self.rtol, self.atol = check_real(rtol, "rtol", 0), check_real(atol, "atol", 0)
        self.maxiter = 10 * n if maxiter is None else check_integer(maxiter, "maxiter", 0)
        if callback is not None and not callable(callback):
            raise TypeError(f"callback must be a function of x, not {callback!r}")
        self.callback = callback
        self.in_blocks = in_blocks and not callback and (M is None or isinstance(M, CompiledOperator))
        parts = system.matrix.csr.data, self.b, self.x0, M
        is_complex = any(part is not None and part.dtype.kind == "c" for part in parts)
        self.dtype = complex if system.partition.max(is_complex) else float

    def answer(self, plan: Plan, progress: bool = False, projection: Projection | None = None) -> SolveResult:
        """Run the loop on each batch of columns. Null vectors that one batch finds serve the next."""
        system, total = self.system, self.b.shape[1]
        x, results, null = np.empty(self.b.shape, self.dtype), list[SolveResult](), system.null
        plan.begin_call()
        with np.errstate(all="ignore"), _progress_bar(progress, plan) as count:
            for span in batches(plan, total, self.dtype is complex, self.in_blocks):
                state, units = self._start(span, null)
                if projection and state.open and (d := projection(state.r[:, 0])) is not None:
                    state = with_projection(system, state, d[:, None])
                state = refine(system, plan, state, total - span.stop, self._observer(count, units[0]))
                self._raise_if_a_submatrix_is_indefinite(plan, state)
                width, null = span.stop - span.start, state.null
                np.multiply(state.x[:, :width], units[:width], out=x[:, span])
                results += self._results(plan, state, x[:, span], span.start, units)
        plan.count_solves(1, total)
        return combine(results, x)

    def criterion(self, goal: Goal) -> Verifier | PlainResidual:
        """The criterion for one column."""
        return Verifier(self.system, goal)

    def _start(self, span: slice, null: NullSpace | None) -> tuple[Iterate, np.ndarray]:
        """The first iterate for these columns, and the unit by which each has been divided."""
        system, b, x0 = self.system, block_of(self.b, span, self.dtype), None
        # A power of two brings each D^(-1/2) b near 1 without rounding, so that no square overflows.
        peaks = system.partition.max(column_norms(system.diagonal, b)[2]).tolist()
        units = np.array([math.ldexp(1.0, min(max(math.frexp(min(peak, 1e300))[1], -1000), 1000)) for peak in peaks])
        b /= units
        if self.x0 is not None and any(peaks):  # Where b is zero, so is x.
            x0 = block_of(self.x0, span, self.dtype) * (np.sign(peaks) / units)

        def criterion_for(k: int, rhs_norm: float) -> Verifier | PlainResidual:
            atol = self.atol / float(units[k])
            return self.criterion(Goal.of(rhs_norm, self.rtol, atol, self.maxiter, system.largest_diagonal))

        return start(system, b, x0, null, criterion_for), units

    def _observer(self, count: Count | None, unit: float) -> Observer | None:
        def notify(steps: int, x: Callable[[], np.ndarray]) -> None:
            if count:
                count(steps)
            if self.callback:
                self.callback(unit * x()[:, 0])

        return Observer(notify, 1 if self.callback else math.inf) if count or self.callback else None

    def _raise_if_a_submatrix_is_indefinite(self, plan: Plan, state: Iterate) -> None:
        """If A has proved indefinite, raise NotPositiveDefiniteError with a column whose submatrix shows it, if any.

        The submatrix method's set-up checks each column, so it is run here for that check alone.
        """
        is_indefinite = any(column.status is Status.INDEFINITE_MATRIX for column in state.columns)
        if is_indefinite and plan.method != "given" and self.system.partition is WHOLE:
            from ..operators.submatrix import SubmatrixPreconditioner
            from ..submatrix.factor import check_recipe, thrifty_type

            matrix, recipe = self.system.matrix, check_recipe(self.system.n, "fsai")
            SubmatrixPreconditioner.from_checked(matrix, recipe, thrifty_type(matrix), self.system.workers, quiet=True)

    def _results(
        self, plan: Plan, state: Iterate, x: np.ndarray, first: int, units: np.ndarray
    ) -> Iterator[SolveResult]:
        """The result of each column of a batch. x is in the caller's units, and `first` is its first column in b."""
        system = self.system
        # The result needs an M, even where the one that was asked for cannot be built.
        correction = Jacobi(system).build(Budget()) if state.refusal and plan.correction is None else plan.in_use()
        account = ", then ".join(plan.names or [correction.name]), correction.M, tuple(plan.notes)
        for k, unit in enumerate(units[: x.shape[1]].tolist()):
            column = self._checked_in_callers_units(state, k, x[:, k : k + 1], unit)
            known = system.matrix, system.workers, correction.M, state.null, self.b[:, first + k], x[:, k]
            outcome = unit, column.norms, column.iterations, column.verdict.error
            # The second solve waits until `error` is read. On ranks it cannot, since it is collective.
            error = partial(error_by_second_solve, *known, *outcome) if system.partition is WHOLE else None
            yield result_of(column, x[:, k], *account, error, state.refusal)

    def _checked_in_callers_units(self, state: Iterate, k: int, x: np.ndarray, unit: float) -> Column:
        """Column k, marked UNREPRESENTABLE if x has overflowed or underflowed when it was multiplied by its unit."""
        column = state.columns[k]
        if not column.norms.x or 1e-250 < unit * column.norms.x < 1e250:
            return column
        (norms,) = self.system.measure(state.b[:, k : k + 1].copy(), x / unit, state.null)[1]
        if norms.residual <= max(column.criterion.tolerance, column.norms.residual):
            return column
        return column._replace(norms=norms).with_verdict(
            column.verdict._replace(status=Status.UNREPRESENTABLE, error=math.inf)
        )


@contextmanager
def _progress_bar(is_shown: bool, plan: Plan) -> Iterator[Count | None]:
    if not is_shown:
        yield None
        return
    from tqdm.auto import tqdm

    with tqdm(desc="choosing", unit=" iterations") as bar:

        def count(steps: int) -> None:
            bar.set_description_str(plan.names[-1], refresh=bar.desc != plan.names[-1])
            bar.update(steps)

        yield count
