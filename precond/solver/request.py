"""One call's right-hand sides: their checks, their way through the batches, and the result."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

import numpy as np

from ..errors import InputError, NotPositiveDefiniteError
from ..inputs import check_integer, check_real
from ..kernels.lanes import WIDTH
from ..operators import CompiledOperator
from ..operators.base import BLOCKS_FROM
from ..operators.budget import Budget
from ..operators.partition import WHOLE
from ..operators.residual import column_norms
from ..operators.submatrix import SubmatrixPreconditioner
from ..submatrix.factor import check_recipe, thrifty_type
from .batch import Batch, Observer
from .driver import solve_batch
from .error import error_by_second_solve
from .ledger import Progress
from .plan import Plan
from .result import SolveResult, combine, result_of
from .stages import Jacobi
from .system import System
from .verifier import Goal, Status

Callback = Callable[[np.ndarray], Any]
Guess = Callable[[np.ndarray], np.ndarray | None]  # a correction, from a residual


class Request:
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
        """M is the user's, whose code may know only single vectors."""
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

    def answer(self, plan: Plan, progress: bool = False, guess: Guess | None = None) -> SolveResult:
        x, results, null = np.empty(self.b.shape, self.dtype), list[SolveResult](), self.system.null
        plan.begin_call()
        with np.errstate(all="ignore"), _progress_bar(progress, plan) as count:
            while left := self.b.shape[1] - len(results):
                is_block = plan.take_form(self.dtype is complex, self.in_blocks and left >= BLOCKS_FROM)
                width = -(-left // -(-left // WIDTH)) if is_block else 1
                span = slice(len(results), len(results) + width)
                batch, units = self._batch(span, null, count)
                if guess and batch.running and (correction := guess(batch.r[:, 0])) is not None:
                    batch.improve(correction[:, None])
                cause = self._solve(plan, batch, left - width)
                np.multiply(batch.x[:, :width], units[:width], out=x[:, span])
                results += self._results(plan, batch, x[:, span], span.start, units, cause)
                null = batch.null
        plan.end_call(Progress(0, 0, len(results)).weight)
        return combine(results, x)

    def _batch(self, span: slice, null: Any, count: Callable[[int], Any] | None) -> tuple[Batch, np.ndarray]:
        system, b, x0 = self.system, self._columns(self.b, span), None
        # A power of two brings each D^(-1/2) b near 1 without rounding, so that no square overflows.
        peaks = system.partition.max(column_norms(system.diagonal, b)[2]).tolist()
        units = np.array([math.ldexp(1.0, min(max(math.frexp(min(peak, 1e300))[1], -1000), 1000)) for peak in peaks])
        b /= units
        if self.x0 is not None and any(peaks):
            x0 = self._columns(self.x0, span) * (np.sign(peaks) / units)

        def goal(k: int, size: float) -> Goal:
            return Goal.of(size, self.rtol, self.atol / float(units[k]), self.maxiter, system.heaviest)

        def observe(steps: int, iterate: Callable[[], np.ndarray]) -> None:
            if count:
                count(steps)
            if self.callback:
                self.callback(units[0] * iterate()[:, 0])

        observer: Observer | None = observe if count or self.callback else None
        return Batch(system, null, b, x0, goal, observer, 1 if self.callback else math.inf), units

    def _columns(self, vectors: np.ndarray, span: slice) -> np.ndarray:
        """A copy. A block is filled up with zeros."""
        width = span.stop - span.start
        if width in (1, WIDTH):
            return np.array(vectors[:, span], self.dtype, order="C")
        columns: np.ndarray = np.zeros((len(vectors), WIDTH), self.dtype)
        columns[:, :width] = vectors[:, span]
        return columns

    def _solve(self, plan: Plan, batch: Batch, pending: int) -> str | None:
        """Returns what a set-up said, if it found A to be indefinite."""
        system, cause = self.system, None
        try:
            solve_batch(plan, batch, system.n, pending)
        except NotPositiveDefiniteError as error:
            batch.end(Status.INDEFINITE_MATRIX)
            cause = f"breakdown: {error}"
        is_indefinite = any(column.status is Status.INDEFINITE_MATRIX for column in batch.columns)
        if is_indefinite and plan.method != "given" and system.partition is WHOLE:
            # If a submatrix shows the fault, this raises the error that says where.
            matrix, recipe = system.matrix, check_recipe(system.n, "fsai")
            SubmatrixPreconditioner.from_checked(matrix, recipe, thrifty_type(matrix), system.workers, quiet=True)
        return cause

    def _results(
        self, plan: Plan, batch: Batch, x: np.ndarray, first: int, units: np.ndarray, cause: str | None
    ) -> Iterator[SolveResult]:
        # The result needs an M, even where the one that was asked for cannot be built.
        iteration = Jacobi(self.system).build(Budget()) if cause and plan.iteration is None else plan.in_use()
        account = ", then ".join(plan.names or [iteration.name]), iteration.M, tuple(plan.notes)
        for k, (column, unit) in enumerate(zip(batch.columns[: x.shape[1]], units.tolist(), strict=False)):
            # Only an x near the ends of the range can have been changed by its unit.
            if column.sizes.length and not 1e-250 < unit * column.sizes.length < 1e250:
                sizes = self.system.measure(batch.b[:, k : k + 1].copy(), x[:, k : k + 1] / unit, batch.null)[1][0]
                if not sizes.residual <= max(column.goal.tolerance, column.sizes.residual):
                    column.judge(sizes, math.inf, math.inf)
                    column.end(Status.UNREPRESENTABLE)
            system, outcome = self.system, (unit, column.sizes, column.iterations, column.error)
            known = system.matrix, system.workers, iteration.M, batch.null, self.b[:, first + k], x[:, k]
            # Ranks cannot wait to be asked, since their solves are collective.
            error = partial(error_by_second_solve, *known, *outcome) if system.partition is WHOLE else None
            yield result_of(column, x[:, k], *account, error, cause)


@contextmanager
def _progress_bar(is_shown: bool, plan: Plan) -> Iterator[Callable[[int], None] | None]:
    if not is_shown:
        yield None
        return
    from tqdm.auto import tqdm

    with tqdm(desc="choosing", unit=" iterations") as bar:

        def count(steps: int) -> None:
            bar.set_description_str(plan.names[-1], refresh=bar.desc != plan.names[-1])
            bar.update(steps)

        yield count
