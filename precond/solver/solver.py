"""`Solver`: a matrix, with the preconditioner and the evidence that its solves have gathered."""

import os
import threading
from copy import deepcopy
from functools import partial
from typing import Any, Self

import numpy as np

from ..errors import InputError, NotConvergedError, warn
from ..inputs import check_matrix, check_real
from ..operators.base import PortableOperator
from ..operators.direct import Graph
from .amplification import Amplifications
from .correction import Substitution
from .guess import EarlierSolutions
from .interface import prepare
from .plan import Plan
from .request import Callback, Request
from .result import SolveResult
from .shortcut import Shortcut
from .stages import new_plan
from .status import Status
from .system import System


class Solver(PortableOperator):
    """A⁻¹ for many right-hand sides, and for a matrix whose values change.

    It counts the work of all its solves, and moves to a stronger or a direct stage once that would have paid.
    A solve starts from x0 or zero, improved within the span of the last few solutions. It pickles, and threads that
    share it take turns. `S @ b` warns if A is so nearly singular that its products could mislead an eigensolver.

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
        self._take(
            *prepare(A, deepcopy(B), method, max_memory, workers, graph=Graph(check_matrix(A, workers=workers).owned()))
        )
        self._earlier, self._locks = EarlierSolutions(), dict[int, Any]()
        super().__init__(self._system.matrix.csr.dtype, self._system.matrix.csr.shape)

    def _take(self, system: System, plan: Plan) -> None:
        is_free = plan.method == "auto" and plan.max_memory is None
        self._shortcut = Shortcut.if_small(system.graph, system.workers) if is_free else None
        self._system, self._plan, self._amplifications = system, plan, Amplifications()

    @property
    def _lock(self) -> Any:
        """This process's lock. A fork would copy a single one, perhaps while another thread holds it."""
        return self._locks.get(process := os.getpid()) or self._locks.setdefault(process, threading.RLock())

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
            system, plan, earlier = self._system, self._plan, self._earlier
            is_plain = x0 is maxiter is callback is None and not progress
            if is_plain and self._shortcut and (result := self._shortcut.result(b, self.rtol, self.atol)):
                return result
            request = Request(system, b, x0, self.rtol, self.atol, maxiter, callback)
            if self._shortcut:
                self._shortcut.hand_on(plan)
            may_guess = request.b.shape[1] == 1 and not isinstance(plan.correction, Substitution)
            result = request.answer(plan, progress, partial(earlier.correction, system.matrix) if may_guess else None)
            if may_guess and result.converged and result.iterations:
                earlier.add(system.matrix, result.x)
            self._shortcut = self._shortcut or Shortcut.if_exact(system, plan.correction)
            return result

    def update(self, A: Any) -> Self:
        """Take a new matrix of the same shape. Returns self. If A is refused, nothing changes.

        The preconditioner is kept while it serves, then renewed on its old structure, and rebuilt only when that pays.
        """
        matrix = check_matrix(A, workers=self._system.workers)
        if matrix.csr.shape != self.shape:
            raise InputError(f"A has shape {matrix.csr.shape}, but this Solver is for {self.shape}; make a new one")
        with self._lock:
            old, plan = self._system, self._plan
            system = System(matrix.owned(), old.B, old.blocksize, old.workers)
            is_alike = system.graph.take_probes(old.graph)
            plan.count_solves(self._shortcut.uses if self._shortcut else 0)
            self._take(system, new_plan(system, plan.method, plan.max_memory).following(plan, is_alike))
            self.dtype = matrix.csr.dtype
        return self

    def _solution(self, b: np.ndarray) -> np.ndarray:
        """A⁻¹b for the operator's products, which have no result in which to report a failure."""
        with self._lock:
            result = self.solve(b)
            correction = self._plan.correction
            is_exact = correction is None or (isinstance(correction, Substitution) and correction.null is None)
            self._watch(b, result.x, is_exact and result.iterations <= b.shape[1])
        for column in result.columns or [result]:
            if column.status not in (Status.CONVERGED, Status.ROUNDING):
                raise NotConvergedError(f"the residual is {column.residual:.1e} of b ({column.reason})")
        return result.x

    def _watch(self, b: np.ndarray, x: np.ndarray, is_linear: bool) -> None:
        """Warn, once for each matrix, if the products so far may mislead an eigensolver."""
        seen = self._amplifications
        self._amplifications = now = seen.including(self._system, b, x, is_linear)
        if now.may_mislead(self.rtol) and not seen.may_mislead(self.rtol):
            warn(
                f"A is nearly singular: some products with this Solver are {now.most / now.least:.0e} times as large "
                "as others, and their errors may swamp the small ones. An eigensolver can then be far off; move its "
                "shift away from the eigenvalue, or use precond.factorized"
            )

    def __matmul__(self, b: Any) -> Any:
        """Try the shortcut first, since SciPy's dispatch alone takes as long as a small solve."""
        with self._lock:
            is_watched = self._amplifications.needs_all_products
            found = self._shortcut and not is_watched and self._shortcut.verified(b, self.rtol, self.atol)
        return found[0] if found else super().__matmul__(b)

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
        """Leave out whatever holds an address or is written by a solve, since joblib's workers get read-only arrays."""
        with self._lock:
            system, plan, state = self._system, self._plan, super().__getstate__()
            stage = plan.stages[plan.ledger.stage].name
            used = None if plan.correction is None else (stage, plan.correction.M, plan.correction.name)
            return {name: state[name] for name in state if name not in _REBUILT} | {
                "system": (system.matrix, system.B, system.blocksize, system.workers),
                "options": (plan.method, plan.max_memory),
                "used": used,
                "counts": (plan.ledger.solves, plan.ledger.updates, plan.ledger.age),
                "solutions": self._earlier.vectors[: self._earlier.count],
            }

    def __setstate__(self, state: dict[str, Any]) -> None:
        state = _migrated(state) if "_choice" in state else dict(state)
        system, options, used, counts, solutions = map(state.pop, _STORED)
        super().__setstate__(state)
        self._earlier, self._locks = EarlierSolutions(), {}
        self._take(system := System(*system), plan := new_plan(system, *options))
        if used is not None:
            plan.adopt(*used, counts=counts)
        for x in solutions:
            self._earlier.add(self._system.matrix, x)


_REBUILT = "_system", "_plan", "_shortcut", "_earlier", "_amplifications", "_locks"
_STORED = "system", "options", "used", "counts", "solutions"


def _migrated(state: dict[str, Any]) -> dict[str, Any]:
    """Today's state, from that of a release which pickled the objects inside a Solver."""
    choice, earlier = state["_choice"], state["_earlier"]
    system, stage = choice.system, choice.stage
    stored = (
        (system.matrix, system.B, system.blocksize, system.workers),
        (choice.method, choice.max_memory),
        None if choice.iteration is None else (stage.key, choice.iteration.M, vars(stage).get("name", stage.key)),
        (choice.solves, choice.updates, int(choice.upkeep.is_stale)),
        earlier.vectors[: earlier.count],
    )
    return {name: value for name, value in state.items() if name != "_choice"} | dict(zip(_STORED, stored, strict=True))
