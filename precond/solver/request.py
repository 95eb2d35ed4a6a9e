"""One call's right-hand sides: their checks, their way through the batches, and the result."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from ..errors import InputError
from ..inputs import check_integer, check_real, check_vectors
from ..kernels.lanes import WIDTH
from ..kernels.spectrum import norm
from ..operators.base import BLOCKS_FROM
from ..parallel.threads import in_slices
from .batch import Batch
from .equations import Equation, System
from .result import SolveResult, combine
from .verification import peaks_of_columns

Callback = Callable[[np.ndarray], Any]

_OUT_OF_RANGE = "breakdown: x is outside the range of float64; change the units of A or b"


def _scale_columns(X: np.ndarray, factors: np.ndarray, out: np.ndarray, workers: int) -> None:
    in_slices(lambda rows: np.multiply(X[rows], factors, out=out[rows]), out, workers)


class Request:
    def __init__(self, system: System, b: Any, x0: Any, rtol: Any, atol: Any, maxiter: Any, callback: Any) -> None:
        self.system, n = system, system.n
        self.b, self.x0 = check_vectors(b, n, "b"), None if x0 is None else check_vectors(x0, n, "x0")
        if self.x0 is not None and self.x0.shape != self.b.shape:
            raise InputError(f"x0 has {self.x0.shape[1]} column(s), but b has {self.b.shape[1]}")
        self.rtol, self.atol = check_real(rtol, "rtol", 0), check_real(atol, "atol", 0)
        self.maxiter = 10 * n if maxiter is None else check_integer(maxiter, "maxiter", 0)
        if callback is not None and not callable(callback):
            raise TypeError(f"callback must be a function of x, not {callback!r}")
        self.callback, self.count = callback, self.b.shape[1]
        self.results: list[SolveResult] = []

    def next_batch(
        self, M: Any, in_blocks: bool, new_equation: Callable[..., Equation] = Equation, amplification: float = math.nan
    ) -> Batch:
        """The next few columns. M matters for its type alone."""
        first = len(self.results)
        left = self.count - first
        width = -(-left // -(-left // WIDTH)) if in_blocks and left >= BLOCKS_FROM and not self.callback else 1
        parts = self.system.matrix.csr, self.b, self.x0, M
        dtype = complex if any(part is not None and part.dtype.kind == "c" for part in parts) else float
        if not first:
            self.x = np.empty(self.b.shape, dtype)
        self.span, self.width = slice(first, first + width), width
        b = self._columns(self.b, dtype)
        # A power of two brings each b near 1 without rounding, so that no square overflows.
        peaks = peaks_of_columns(b, self.system.diagonal)[0]
        self.units = units = np.array([math.ldexp(1.0, min(max(math.frexp(peak)[1], -1000), 1000)) for peak in peaks])
        _scale_columns(b, 1 / units, b, self.system.workers)
        x0 = None
        if self.x0 is not None and any(peaks):
            x0 = self._columns(self.x0, dtype)
            x0 *= np.sign(peaks) / units
        callback = None if self.callback is None else lambda x: self.callback(units[0] * x)
        atols = (self.atol / units).tolist()
        return Batch(new_equation(self.system, b, x0), self.rtol, atols, self.maxiter, callback, amplification)

    def _columns(self, vectors: np.ndarray, dtype: type) -> np.ndarray:
        """A copy of the batch's. A block is filled up with zeros."""
        columns: np.ndarray = (np.empty if self.width in (1, WIDTH) else np.zeros)(
            (len(vectors), WIDTH if self.width > 1 else 1), dtype
        )
        in_slices(
            lambda rows: np.copyto(columns[rows, : self.width], vectors[rows, self.span]), columns, self.system.workers
        )
        return columns

    def collect(self, batch: Batch, method: str, M: Any, stages: tuple[str, ...]) -> None:
        equation, x = batch.equation, self.x[:, self.span]
        scaled = equation.solution(batch.x)
        _scale_columns(scaled[:, : self.width], self.units[: self.width], x, self.system.workers)
        for k, (column, unit) in enumerate(zip(batch.columns[: self.width], self.units.tolist(), strict=False)):
            size, rhs_norm, reason = column.sizes.plain, column.rhs_norm, column.reason
            # Only an x near the ends of the range can have been changed by its unit.
            if not equation.is_plain or not 1e-250 < unit * column.sizes.length / batch.verifier.gauge[k] < 1e250:
                b = np.ascontiguousarray(equation.b[:, k])
                size, rhs_norm = norm(b - self.system.matrix.given @ (x[:, k] / unit)), norm(b)
                if equation.is_plain and not size <= column.tolerance and not (x[:, k] / unit == scaled[:, k]).all():
                    reason = _OUT_OF_RANGE
            history = np.concatenate(column.norms) / (column.rhs_norm or 1)
            outcome = reason == "converged", column.iterations, size / (rhs_norm or 1), history, reason
            self.results.append(SolveResult(x[:, k], *outcome, method, M, (), column.estimated_error(), stages))

    @property
    def left(self) -> int:
        return self.count - len(self.results)

    def result(self) -> SolveResult:
        return combine(self.results, self.x)
