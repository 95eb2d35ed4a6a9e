"""Hermitian operators that SciPy can call, and that the fused solver can look inside."""

import os
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, ClassVar, Self

import numpy as np
from scipy.sparse.linalg import LinearOperator

from ..errors import InputError
from ..inputs.sparse import numeric_array
from ..kernels.lanes import WIDTH
from . import archive
from .program import Program, Step
from .slicing import fastest_steps

BLOCKS_FROM = 3  # columns: a pass with eight costs about as much as this many with one
_SET_BY_SCIPY = ("_xp", "ndim")  # from SciPy 1.18


class PortableOperator(LinearOperator):
    """A LinearOperator whose pickle opens under any SciPy: of SciPy's own attributes it holds only shape and dtype."""

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name not in _SET_BY_SCIPY}

    def __setstate__(self, state: dict[str, Any]) -> None:
        LinearOperator.__init__(self, state["dtype"], state["shape"])
        self.__dict__.update({name: value for name, value in state.items() if name not in _SET_BY_SCIPY})


class MatrixOperator(PortableOperator):
    """The product with a sparse or dense matrix."""

    def __init__(self, A: Any) -> None:
        super().__init__(A.dtype, A.shape)
        self.A = A

    def _matmat(self, X: Any) -> Any:
        return self.A @ X

    def _adjoint(self) -> "MatrixOperator":
        return MatrixOperator(self.A.conj().T)


class CompiledOperator(PortableOperator):
    """A Hermitian operator given by steps from the vector "in" to the vector "out"."""

    _program: Program | None = None
    _block_program: Program | None = None
    _fastest_steps: list[Step] | None = None
    # If this is set, our own CG may keep the operator's intermediate vectors in single precision. It must then scale
    # the input to about this norm, so that they neither overflow nor underflow. None keeps them in double precision.
    single_norm: float | None = None

    def __init__(self, steps: Sequence[Step], n: int, dtype: np.dtype, workers: int) -> None:
        super().__init__(dtype, (n, n))
        self.steps, self.workers = list(steps), workers
        self._program = self._block_program = self._fastest_steps = None

    def fastest_steps(self) -> list[Step]:
        """The steps for one real vector. The first call copies into slices the matrices that must be kept by rows."""
        if self._fastest_steps is None:
            self._fastest_steps = self.steps if self.dtype.kind == "c" else fastest_steps(self.steps, self.workers)
        return self._fastest_steps

    def _apply(self, x: np.ndarray) -> np.ndarray:
        program = self._program
        if program is None:  # `solve` lays out its own, so this waits until someone else applies the operator.
            program = self._program = Program(self.fastest_steps(), self.shape[0], self.dtype.kind == "c")
        if x.dtype.kind == "c" and not program.is_complex:
            y = np.empty(program.n, np.complex128)
            y.real, y.imag = self._apply(x.real), self._apply(x.imag)
            return y
        return program.apply_repeatedly(x, self.workers)

    def apply_to_columns(self, X: np.ndarray) -> np.ndarray:
        """The product with X of shape (n, k), in double precision."""
        X, n = numeric_array(X, "X"), self.shape[0]
        if X.ndim != 2 or len(X) != n:
            raise InputError(f"X has shape {X.shape}, but M is {n} × {n}; it must be ({n}, k)")
        return self._apply_to_columns(X)

    def _apply_to_columns(self, X: np.ndarray) -> np.ndarray:
        if X.shape[1] < BLOCKS_FROM:
            return np.array([self._apply(column) for column in X.T]).reshape(X.shape[::-1]).T
        is_complex = self.dtype.kind == "c"
        if X.dtype.kind == "c" and not is_complex:
            return self._apply_to_columns(np.ascontiguousarray(X, np.complex128).view(np.float64)).view(np.complex128)
        program = self._block_program or Program(self.steps, self.shape[0], is_complex, columns=WIDTH)
        self._block_program = program
        return program.apply_to_columns(X, self.workers)

    def matvec(self, x: Any) -> np.ndarray:
        """The product with a vector."""
        # What SciPy's solvers pass needs none of its conversions, which cost as much as a small product.
        if type(x) is np.ndarray and x.shape == self.shape[1:] and x.dtype.char in "dD":
            return self._apply(x)
        return super().matvec(x)

    def _matvec(self, x: Any) -> np.ndarray:
        x, n = np.asarray(x), self.shape[0]
        # SciPy 1.18 passes batches of shape (..., n).
        y = (self._apply(x.reshape(n)) if x.size == n else self.apply_to_columns(x.reshape(-1, n).T).T).reshape(x.shape)
        return y.astype(np.result_type(self.dtype, x.dtype), copy=False) if self.dtype.char in "fF" else y

    def _matmat(self, X: Any) -> np.ndarray:
        X = X.toarray() if hasattr(X, "toarray") else np.asarray(X)
        return self._matvec(X.swapaxes(-1, -2)).swapaxes(-1, -2)

    def __getstate__(self) -> dict[str, Any]:
        return super().__getstate__() | {"_program": None, "_block_program": None, "_fastest_steps": None}

    _rmatvec = _matvec
    _rmatmat = _matmat

    def _adjoint(self) -> "CompiledOperator":
        return self


class Preconditioner(CompiledOperator, ABC):
    """M ≈ A⁻¹. A kind says how it is applied (its steps), updated and stored, and is listed in `storage.KINDS`."""

    kind: ClassVar[str]  # its name in saved files
    version: ClassVar[int] = 1  # the first format version that can hold it
    is_local: ClassVar[bool] = True  # It has no coarse levels, and so is slow to meet smooth errors.
    # The `method` under which `solve` chose this M. Given back to `solve`, such an M is only where it starts.
    chosen_by: str | None = None
    grounds: tuple[str, ...] = ()  # why `make_preconditioner` took each stage on the way to this M

    def __repr__(self) -> str:
        return "\n  ".join([super().__repr__(), *self.grounds])

    @abstractmethod
    def update(self, A: Any) -> Self:
        """Take new values of A, keeping what structure can be kept. Returns self. If it fails, M is unchanged."""

    @abstractmethod
    def contents(self) -> archive.Contents:
        """What a saved file holds: keys for its header, and arrays."""

    @classmethod
    @abstractmethod
    def restore(cls, file: archive.Archive, n: int, workers: int) -> Self:
        """The preconditioner that gave these contents. Nothing in the file is trusted."""

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write this preconditioner to a file that `precond.load` reads."""
        header, arrays = self.contents()
        common = {"version": self.version, "kind": self.kind, "n": self.shape[0], "chosen_by": self.chosen_by}
        archive.write(path, common | header, arrays)

    def _check_shape(self, shape: tuple[int, int]) -> None:
        if shape != self.shape:
            raise InputError(f"A has shape {shape}, but M was built for {self.shape}; build a new preconditioner")
