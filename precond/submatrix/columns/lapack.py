"""Submatrices by LAPACK: any function, and what the kernels leave as too large, too ill-conditioned or singular."""

import time
from collections.abc import Callable
from functools import partial

import numpy as np

from ...errors import InputError, NotPositiveDefiniteError
from ...inputs import CheckedMatrix
from ...kernels.entries import Entries, gather_stack, new_entries
from ...parallel.resources import require_memory
from ...parallel.threads import interruptible, one_blas_thread
from .plan import Plan, Rule

_EPS = float(np.finfo(float).eps)
_TRUSTED_CONDITION = 1e12  # up to here the eigenvalues of the unscaled submatrix are good enough
_SINGLE_NULL = 4 * float(np.finfo(np.float32).eps)  # of the largest eigenvalue, at unit diagonal
_STACK_ENTRIES = 1 << 19
_SLOW_SIZE = 1000


def _compose(V: np.ndarray, values: np.ndarray) -> np.ndarray:
    return (V * values[:, None, :]) @ V.conj().swapaxes(1, 2)


def evaluate(function: Callable[[np.ndarray], np.ndarray], eigenvalues: np.ndarray) -> np.ndarray:
    with np.errstate(all="ignore"):
        values = np.asarray(function(eigenvalues.ravel().copy()))
    if values.shape != (eigenvalues.size,) or values.dtype.kind not in "biufc":
        raise InputError("f must map an array of eigenvalues to as many numbers, as numpy.exp does")
    return values.reshape(eigenvalues.shape)


class LapackColumns:
    """Computes groups of columns into `out`, and counts the columns that it had to regularise."""

    def __init__(self, matrix: CheckedMatrix, plan: Plan, rule: Rule, out: np.ndarray) -> None:
        self.matrix, self.plan, self.rule, self.out = matrix, plan, rule, out
        self.regularised = 0
        self.clock = np.zeros(2)  # seconds spent gathering, and in all

    def __call__(self, leaders: np.ndarray) -> None:
        began, sizes, A = time.perf_counter(), self.plan.sizes(leaders), self.matrix.rows
        for size in np.unique(sizes).tolist():
            alike, count = leaders[sizes == size], max(_STACK_ENTRIES // size**2, 1)
            require_memory(
                6 * size**2 * self.matrix.csr.data.itemsize,
                f"the dense {size} × {size} submatrix of column {self.matrix.number(alike[0])}",
                "pass a sparser pattern",
            )
            entries = new_entries(A, A.parts * size)
            for first in range(0, len(alike), count):
                job = partial(self._stack, alike[first : first + count], size, entries)
                interruptible(job) if size >= _SLOW_SIZE else job()
        self.clock[1] += time.perf_counter() - began

    def _stack(self, leaders: np.ndarray, size: int, entries: Entries) -> None:
        with one_blas_thread():
            self._compute(leaders, size, entries)

    def _compute(self, leaders: np.ndarray, size: int, entries: Entries) -> None:
        began, (starts, all_rows) = time.perf_counter(), self.plan.pattern
        rows = all_rows[starts[leaders, None] + np.arange(size)]
        B = np.zeros((len(leaders), size, size), self.matrix.csr.dtype)
        gather_stack(self.matrix.rows, rows, entries, B.view(np.float64))
        B = B.conj() + np.triu(B.swapaxes(1, 2), 1)
        self.clock[0] += time.perf_counter() - began
        if self.rule.function is not None:
            results = self._function(B, leaders, self.rule.function)
        elif self.rule.exponent is not None:
            results = self._power(B, leaders, self.rule.exponent)
        else:
            results = self._triangular(B, leaders)
        columns, places = self.plan.members(leaders)
        # A triangular group's later columns are tails of the first.
        offsets = starts[1:][columns, None] - size + np.arange(size)
        inside = offsets >= starts[columns, None]
        own = (rows[places] < columns[:, None]).sum(axis=1)
        self.out[offsets[inside]] = results[places, :, own][inside] + 0.0

    def _function(self, B: np.ndarray, leaders: np.ndarray, f: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
        eigenvalues, V = np.linalg.eigh(B)
        values = evaluate(f, eigenvalues)
        bad = ~np.isfinite(values) | (values.imag != 0 if self.out.dtype.kind != "c" else False)
        if bad.any():
            s, k = np.argwhere(bad)[0]
            raise InputError(
                f"f is {values[s, k]} at the eigenvalue {eigenvalues[s, k]:.6g} of the submatrix of column "
                f"{self.matrix.number(leaders[s])}; f must be finite on A's spectrum, and real if it is on A's diagonal"
            )
        return _compose(V, values if self.out.dtype.kind == "c" else values.real)

    def _square_factor(self, B: np.ndarray, leaders: np.ndarray, inverted: bool) -> tuple[np.ndarray, np.ndarray]:
        """F and d with B = diag(d) F Fᴴ diag(d). Definiteness is judged at unit diagonal, free of units."""
        d = np.sqrt(np.einsum("sii->si", B).real)
        eigenvalues, V = np.linalg.eigh(B / d[:, :, None] / d[:, None, :])
        top = eigenvalues[:, -1:]
        indefinite = ~(eigenvalues[:, 0] >= -max(self.matrix.rounding, _SINGLE_NULL * self.rule.single) * top[:, 0])
        if indefinite.any():
            s = int(indefinite.argmax())
            raise NotPositiveDefiniteError(
                f"A is not positive definite: the submatrix of column {self.matrix.number(leaders[s])} is indefinite, "
                f"with the eigenvalue {eigenvalues[s, 0]:.3g} at unit diagonal; "
                "check the assembly, or use a solver for indefinite systems"
            )
        null = eigenvalues <= (_SINGLE_NULL if self.rule.single else 4 * B.shape[1] * _EPS) * top
        if inverted:
            # A tiny floor would make M huge along the null vector; the next eigenvalue keeps M balanced.
            eigenvalues = np.where(null, np.where(null, np.inf, eigenvalues).min(axis=1, keepdims=True), eigenvalues)
            self.regularised += int(self.plan.groups.members[leaders[null[:, 0]]].sum())
        else:
            eigenvalues = np.where(null, 0, eigenvalues)
        return V * np.sqrt(eigenvalues)[:, None, :], d

    def _power(self, B: np.ndarray, leaders: np.ndarray, exponent: float) -> np.ndarray:
        eigenvalues, V = np.linalg.eigh(B)
        roots = np.sqrt(abs(eigenvalues))
        hard = ~(eigenvalues[:, 0] > eigenvalues[:, -1] / _TRUSTED_CONDITION) | self.rule.single
        if hard.any():
            # The singular values of a factor, its rows graded downwards, keep eigenvalues that eigh loses.
            F, d = self._square_factor(B[hard], leaders[hard], inverted=exponent < 0)
            order = np.argsort(-d, axis=1, kind="stable")[:, :, None]
            graded = np.take_along_axis(F * d[:, :, None], order, axis=1)
            _, singular, Vh = np.linalg.svd(np.linalg.qr(graded.conj().swapaxes(1, 2), mode="r"))
            V[hard] = np.take_along_axis(Vh.conj().swapaxes(1, 2), order.argsort(axis=1), axis=1)
            roots[hard] = np.maximum(singular, _EPS * d.min(axis=1, keepdims=True) if exponent < 0 else 0)
        with np.errstate(over="ignore", invalid="ignore"):
            return _compose(V, roots ** (2 * exponent))

    def _triangular(self, B: np.ndarray, leaders: np.ndarray) -> np.ndarray:
        F, d = self._square_factor(B[:, ::-1, ::-1], leaders, inverted=True)
        R = np.linalg.qr(F.conj().swapaxes(1, 2), mode="r")
        pivots = np.einsum("sii->si", R)
        R = R * (abs(pivots) / pivots)[:, :, None]
        return (np.linalg.inv(R) / d[:, :, None])[:, ::-1, ::-1]
