"""`Solver`: a matrix, with the preconditioner and the evidence that its solves have gathered."""

import math
import os
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, Self

import numpy as np
from scipy.sparse.linalg import LinearOperator

from ..errors import InputError, NotConvergedError
from ..inputs import check_choice, check_matrix, check_near_null, check_real, check_workers
from ..operators import CompiledOperator
from ..operators.multilevel import node_size
from .choice import METHODS, Choice
from .equations import System
from .guess import EarlierSolutions
from .request import Callback, Request
from .result import SolveResult


def new_choice(
    A: Any, B: Any, method: Any, max_memory: Any, workers: Any, M: Any = None, copies: bool = False
) -> Choice:
    """Check the arguments that `solve` and `Solver` share."""
    matrix = check_matrix(A)
    near_null = check_near_null(B, matrix.n)
    if copies:
        matrix, near_null = matrix.owned(), None if near_null is None else near_null.copy()
    system = System(matrix, near_null, node_size(A, near_null), check_workers(workers))
    if max_memory is not None and max_memory != math.inf:
        max_memory = check_real(max_memory, "max_memory", 0)
    method = check_choice(method, "method", METHODS)
    if M is not None and method not in ("auto", "iterative"):
        raise InputError(f"method={method!r} builds its own preconditioner; leave out either it or M")
    if M is not None and M.shape != matrix.csr.shape:
        raise InputError(f"M has shape {M.shape}, but A has shape {matrix.csr.shape}")
    return Choice(system, "iterative" if getattr(M, "chosen_by", None) == "iterative" else method, max_memory, M)


def answer(choice: Choice, request: Request, progress: bool, M: Any = None) -> SolveResult:
    """Solve for every right-hand side. M is the user's, whose code may know only single vectors."""
    choice.begin_call()
    with np.errstate(over="ignore", invalid="ignore"), _progress_bar(progress, choice) as on_step:
        while request.left:
            known = math.nan if choice.iteration is None else choice.iteration.amplification
            batch = request.next_batch(M, M is None or isinstance(M, CompiledOperator), amplification=known)
            batch.on_step = on_step
            choice.finish(batch, request.left - request.width)
            request.collect(batch, ", then ".join(choice.names), choice.started().M, tuple(choice.notes))
    choice.end_call(request.count)
    return request.result()


@contextmanager
def _progress_bar(is_shown: bool, choice: Choice) -> Iterator[Callable[[int], None] | None]:
    if not is_shown:
        yield None
        return
    from tqdm.auto import tqdm

    with tqdm(desc="choosing", unit=" iterations") as bar:

        def count(steps: int) -> None:
            bar.set_description_str(choice.stage.name, refresh=bar.desc != choice.stage.name)
            bar.update(steps)

        yield count


class Solver(LinearOperator):
    """A⁻¹ for many right-hand sides, and for a matrix whose values change.

    It counts the work of all its solves, and moves to a stronger or a direct stage once that would have paid.
    A solve starts from x0 or zero, improved within the span of the last few solutions. It pickles, and threads that
    share it take turns.

    Parameters
    ----------
    A : sparse or dense matrix
        Symmetric (Hermitian) and positive definite, or semidefinite. It is copied, never changed.
    B, rtol, atol, method, max_memory, workers
        As in `solve`.

    Examples
    --------
    >>> import numpy as np
    >>> from scipy.sparse import diags_array
    >>> A = diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(3, 3))
    >>> S = Solver(A, rtol=1e-12)
    >>> S.solve(np.ones(3)).converged
    True
    >>> (S.update(2 * A) @ np.ones(3)).round(10).tolist()
    [0.75, 1.0, 0.75]
    """

    def __init__(
        self,
        A: Any,
        B: Any = None,
        rtol: float = 1e-5,
        atol: float = 0.0,
        method: str = "auto",
        max_memory: float | None = None,
        workers: int | None = None,
    ) -> None:
        self.rtol, self.atol = check_real(rtol, "rtol", 0), check_real(atol, "atol", 0)
        self._choice = new_choice(A, B, method, max_memory, workers, copies=True)
        system = self._choice.system
        self._earlier, self._locks = EarlierSolutions(), dict[int, Any]()
        super().__init__(system.matrix.csr.dtype, system.matrix.csr.shape)

    @property
    def _lock(self) -> Any:
        """One for each process, since a fork copies a lock that another thread may hold."""
        return self._locks.setdefault(os.getpid(), threading.RLock())

    def solve(
        self,
        b: Any,
        x0: Any = None,
        *,
        maxiter: int | None = None,
        callback: Callback | None = None,
        progress: bool = False,
    ) -> SolveResult:
        """Solve for b of shape (n,) or (n, k). The arguments and the result are those of `solve`."""
        with self._lock:
            choice = self._choice
            matrix, request = (
                choice.system.matrix,
                Request(choice.system, b, x0, self.rtol, self.atol, maxiter, callback),
            )
            if request.count == 1 and not choice.is_exact:
                guess = self._earlier.guess(matrix, request.b[:, 0], None if request.x0 is None else request.x0[:, 0])
                request.x0 = None if guess is None else guess[:, None]
            result = answer(choice, request, progress)
            if request.count == 1 and result.converged and result.iterations and not choice.is_exact:
                self._earlier.add(matrix, result.x)
            return result

    def update(self, A: Any) -> Self:
        """Take a new matrix of the same shape. Returns self. If A is refused, nothing changes.

        The preconditioner is kept while it serves, then renewed on its old structure, and rebuilt only when that pays.
        """
        matrix = check_matrix(A)
        if matrix.csr.shape != self.shape:
            raise InputError(f"A has shape {matrix.csr.shape}, but this Solver is for {self.shape}; make a new one")
        with self._lock:
            self._choice.update(self._choice.system.updated(matrix.owned()))
            self.dtype = matrix.csr.dtype
        return self

    def _solution(self, b: Any) -> np.ndarray:
        result = self.solve(b)
        if not result.converged:
            raise NotConvergedError(f"the residual is {result.residual:.1e} of b ({result.reason})")
        return result.x

    def _matvec(self, b: Any) -> np.ndarray:
        b = np.asarray(b)  # SciPy 1.18 passes batches of shape (..., n).
        return self._solution(b.reshape(-1, self.shape[0]).T).T.reshape(b.shape)

    def _matmat(self, B: Any) -> np.ndarray:
        B = B.toarray() if hasattr(B, "toarray") else np.asarray(B)
        return self._matvec(B.swapaxes(-1, -2)).swapaxes(-1, -2)

    _rmatvec = _matvec
    _rmatmat = _matmat

    def _adjoint(self) -> Self:
        return self

    def __getstate__(self) -> dict[str, Any]:
        state: Any = super().__getstate__()
        return state | {"_locks": {}}
