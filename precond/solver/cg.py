"""The compiled CG for one operator and one preconditioner. A run solves A d = r for a correction d."""

import math
from typing import Any, Protocol

import numpy as np

from ..constants import COST_MODELS
from ..errors import InputError
from ..kernels import cg, team
from ..kernels.lanes import WIDTH
from ..kernels.layout import aligned_zeros
from ..operators import CompiledOperator
from ..operators.jacobi import JacobiPreconditioner
from ..operators.product import Product
from ..operators.program import (
    STEP_WORK,
    External,
    Program,
    Step,
    from_lanes,
    in_single_precision,
    renamed,
    to_lanes,
    work_of,
)
from .lanczos import trend

_WORK_PER_CALL = 4e7  # entries, about 20 ms: then Python gets to see Ctrl-C, and whether the cores are free
_STALL = 32  # steps that gain no digit with vectors in single precision: then rounding may be the cause
_NO_VECTOR = np.empty(0)

Targets = dict[int, tuple[float, float]]  # of ‖r‖ and of r·Mr, for each column that is to run


class Krylov(Protocol):
    """What an `Iteration` needs of an implementation of CG: ours below, or PETSc's. Vectors are columns of arrays."""

    work: float  # of a step
    logs: list[np.ndarray]  # each column's since the start, as in `kernels.cg`

    @property
    def stops(self) -> list[float]:
        """For each column, one of the codes in `kernels.cg`: running, or why it has stopped."""

    def start(self, r: np.ndarray) -> None:
        """Begin to solve A d = r, from d = 0."""

    def aim(self, targets: Targets) -> None:
        """Name the columns that are to iterate, each with the ‖r‖ and rᴴMr at which it stops. The others rest."""

    def advance(self, steps: int) -> int:
        """Take at most that many steps. Returns how many were taken."""

    def vector(self, name: str) -> np.ndarray:
        """The correction "x", the direction "p" or the recurrence's residual "r", until the next step."""


def iteration_work(entries: float, n: int) -> float:
    """The work of one step, whose products with A and M read this many entries."""
    return COST_MODELS["iteration"](entries + 5 * n + 3 * STEP_WORK)


class CG:
    """Lays out the products with A and M as one `Program`, and runs the kernel of CG on it. It is a `Krylov`."""

    def __init__(self, operator: Product, M: Any, may_copy: bool = True) -> None:
        """M is None for the identity. Without `may_copy`, there is no room for faster copies of its matrices."""
        self.operator, self.M, self._may_copy = operator, M, may_copy
        self.n, self.workers = (n := operator.n), operator.workers
        steps = M.steps if isinstance(M, CompiledOperator) else []
        externals = [step.matrix for step in steps if isinstance(step.matrix, External)]
        self._library = externals[0] if externals and len(steps) == 1 else None  # if M is just one library call
        self._is_compiled = M is None or (bool(steps) and not externals)
        entries = work_of(steps) if self._is_compiled and not isinstance(M, JacobiPreconditioner) else n
        self.work = iteration_work(work_of(operator.steps) + entries, n) + sum(each.work for each in externals)
        self._form: tuple[bool, int] | None = None
        # Beside a cycle, a faster A saves little and a copy raises the peak of memory, so its products count for less.
        self._share = 1 if getattr(M, "is_local", True) else 1 / 4
        self._single_norm = M.single_norm if steps and self._is_compiled else None

    def _steps(self, is_complex: bool, lanes: int) -> tuple[list[Step], list[Step], set[str]]:
        """The steps of z = M r and of q = A p, and their vectors in single precision.

        If M cannot be part of a program, `advance` fills in z.
        """
        M, is_plain, singles = self.M, lanes == 1 and not is_complex, set[str]()
        multiply = renamed(self.operator.fastest if is_plain else self.operator.steps, "A.", "p", "q")
        if isinstance(M, JacobiPreconditioner) and lanes == 1:
            return [Step("z", team.SCALE, "r", base="d")], multiply, singles
        if M is None or not self._is_compiled:
            return [Step("r" if M is None else "z", team.DOT, "r")], multiply, singles
        steps = M.fastest_steps() if is_plain and self._may_copy else M.steps
        if self._single_norm and not is_complex:
            steps, singles = in_single_precision(steps)
        return renamed(steps, "M.", "r", "z"), multiply, {"M." + name for name in singles}

    def _lay_out(self, is_complex: bool, lanes: int) -> None:
        """Write one step of CG as a program."""
        precondition, multiply, singles = self._steps(is_complex, lanes)
        steps = [
            *precondition[:-1],
            precondition[-1]._replace(dot="r"),
            Step("p", team.COMBINE, "p", base=precondition[-1].target, dot="p"),
            *multiply[:-1],
            multiply[-1]._replace(dot="p"),
            Step("r", team.ADVANCE, "q", base="p", other="x", dot="r"),
        ]
        self._program = Program(steps, self.n, is_complex, lanes, singles)
        self._operations = cg.Operations(0, len(precondition), len(precondition) + 1, len(steps) - 1)

    def lay_out_again(self) -> None:
        """Rebuild the step's program, after A's storage or the precision of M's vectors has changed.

        The vectors x, r and p are carried over, so CG continues without a restart.
        """
        assert self._form is not None
        places, carried = self._program.places, {name: self._lanes(name) for name in "xrp"}
        self._lay_out(*self._form)
        if self._program.places != places:
            self._make_vectors()
            for name, vector in carried.items():
                self._lanes(name)[:] = vector

    def _make_vectors(self) -> None:
        self._arena = aligned_zeros(self._program.arena_size)
        if "d" in self._program.places:
            self._lanes("d")[:, 0] = self.M.inverse_diagonal * (1 + 1j if self._program.is_complex else 1)

    def _lanes(self, name: str) -> np.ndarray:
        return self._program.vector(self._arena, name)

    def vector(self, name: str) -> np.ndarray:
        return from_lanes(self._lanes(name), self.n, len(self.logs))

    def start(self, r: np.ndarray) -> None:
        is_complex = r.dtype.kind == "c"
        form = is_complex, WIDTH if r.shape[1] > 1 else 1
        if form == self._form:
            self._lanes("x")[:] = self._lanes("p")[:] = 0
        else:
            self._form, self._arena = None, _NO_VECTOR  # There may be room for only one form's copies of M.
            vars(self).pop("_program", None)
            self._lay_out(*form)
            self._make_vectors()
            self._form = form
        to_lanes(r, self._lanes("r"))
        self._state = np.zeros((cg.STATE_ROWS, WIDTH))
        self._state[cg.LAST_RHO] = np.inf  # so that β = 0
        if self._program.singles:
            own = self._lanes("r")
            self._state[cg.UNIT], self._state[cg.LAST_NORM] = self._single_norm, np.einsum("ij,ij->j", own, own) ** 0.5
        self.logs = [np.empty((0, cg.LOG_ROWS))] * r.shape[1]

    def aim(self, targets: Targets) -> None:
        self._state[cg.STOP] = cg.IDLE
        for k, (norm, rho) in targets.items():
            lane = k if len(self.logs) > 1 else slice(None)
            self._state[cg.STOP, lane], self._state[cg.NORM_TARGET, lane] = cg.RUNNING, norm
            self._state[cg.RHO_TARGET, lane] = rho

    @property
    def stops(self) -> list[float]:
        return list(self._state[cg.STOP, : len(self.logs)].tolist())

    def advance(self, steps: int) -> int:
        if self._program.singles:
            steps = min(steps, _STALL)
            if self._has_stalled():
                self._single_norm = None
                self.lay_out_again()
        operator, is_plain = self.operator, self._form == (False, 1)
        if is_plain and operator.left_by_rows <= 0:
            operator.make_copy()
            if operator.fastest is not operator.steps:
                self.lay_out_again()
        left = np.ceil(operator.left_by_rows / self._share) if is_plain else steps
        steps = int(min(steps, _WORK_PER_CALL / self._program.work + 1, left))
        if not self._is_compiled:
            steps = 1
            to_lanes(self._precondition(self.vector("r")), self._lanes("z"))
        log, self._state[cg.STEPS] = np.empty((steps, cg.LOG_ROWS, WIDTH)), 0

        def leader(frame: team.Frame) -> None:
            cg.iterate(frame, self._operations, self._state, log)

        self._program.launch(leader, self._arena, _NO_VECTOR, _NO_VECTOR, self.workers, steps)
        counts = self._state[cg.STEPS].astype(int).tolist()
        self.logs = [np.concatenate([own, log[: counts[k], :, k]]) for k, own in enumerate(self.logs)]
        operator.left_by_rows -= is_plain * max(counts) * self._share
        return max(counts)

    def _has_stalled(self) -> bool:
        """Whether some running column has not gained a digit in its last steps. ρ is the square of M's norm of r."""
        running = (log[:, cg.RHO] for log, stop in zip(self.logs, self.stops, strict=True) if stop == cg.RUNNING)
        return any(len(rho) > _STALL and 100 * rho[-_STALL:].min() > rho[:-_STALL].min() for rho in running)

    def _precondition(self, r: np.ndarray) -> np.ndarray:
        """Apply M to r from Python. That is needed where the compiled iteration cannot apply M itself."""
        if self._library is not None:
            return self._library.solve(r)
        columns = [np.asarray(self.M.matvec(column.copy())).reshape(-1, 1) for column in r.T]
        z = columns[0] if len(columns) == 1 else np.hstack(columns)
        if z.dtype.kind == "c" and r.dtype.kind != "c":
            raise InputError("M returned complex values for a real system; give M a complex dtype")
        return z

    def expected_steps(self) -> float:
        """The steps that the first column has still to take, by its trend."""
        norms, target = self.logs[0][:, cg.NORM], self._state[cg.NORM_TARGET, 0]
        return trend(norms) * math.log10(norms.min() / target) if len(norms) and 0 < target < norms.min() else math.inf
