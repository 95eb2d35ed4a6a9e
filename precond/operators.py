"""Hermitian operators that SciPy can call, and that the fused solver can look inside."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.sparse.linalg import LinearOperator

from .program import Program, Repacked, Step, repack, repacked


class CompiledOperator(LinearOperator):
    """A Hermitian operator given by steps from the vector "in" to the vector "out"."""

    def __init__(self, steps: Sequence[Step], n: int, dtype: np.dtype, workers: int) -> None:
        super().__init__(dtype, (n, n))
        self.steps, self.workers = list(steps), workers
        self._program: Program | None = None

    def save(self, path: Any) -> None:
        """Write this preconditioner to a file that `precond.load` reads."""
        from .storage import save

        save(path, self)

    def _apply(self, x: np.ndarray) -> np.ndarray:
        program = self._program
        if program is None:  # `solve` lays out its own, so this waits until someone else applies the operator.
            tiles: Repacked = {}
            repack(self.steps, tiles)
            program = self._program = Program(repacked(self.steps, tiles), self.shape[0], self.dtype.kind == "c")
        if x.dtype.kind == "c" and not program.is_complex:
            y = np.empty(program.n, np.complex128)
            y.real, y.imag = self._apply(x.real), self._apply(x.imag)
            return y
        x = np.ascontiguousarray(x, np.complex128 if program.is_complex else np.float64)
        return program.apply(x if x.flags.writeable and x.flags.aligned else x.copy(), self.workers)

    def _matvec(self, x: Any) -> np.ndarray:
        x, n = np.asarray(x), self.shape[0]
        if x.size == n:
            y = self._apply(x.reshape(n)).reshape(x.shape)
        else:  # SciPy 1.18 passes batches of shape (..., n).
            y = np.array([self._apply(row) for row in x.reshape(-1, n)]).reshape(x.shape)
        return y.astype(np.result_type(self.dtype, x.dtype), copy=False) if self.dtype.char in "fF" else y

    def _matmat(self, X: Any) -> np.ndarray:
        X = X.toarray() if hasattr(X, "toarray") else np.asarray(X)
        return self._matvec(X.swapaxes(-1, -2)).swapaxes(-1, -2)

    def __getstate__(self) -> dict[str, Any]:
        state: Any = super().__getstate__()
        return state | {"_program": None}

    _rmatvec = _matvec
    _rmatmat = _matmat

    def _adjoint(self) -> "CompiledOperator":
        return self
