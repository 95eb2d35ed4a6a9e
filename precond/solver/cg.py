"""The compiled CG for one operator and one preconditioner. A run solves A d = r for a correction d."""

import math
from collections.abc import Sequence
from contextlib import suppress
from typing import Any, Protocol

import numpy as np

from ..constants import COST_MODELS
from ..errors import InputError
from ..kernels import cg, team
from ..kernels.lanes import WIDTH
from ..kernels.layout import aligned_zeros
from ..operators import CompiledOperator
from ..operators.jacobi import JacobiPreconditioner
from ..operators.program import (
    STEP_WORK,
    External,
    Program,
    Repacked,
    Step,
    from_lanes,
    renamed,
    repack,
    repacked,
    to_lanes,
    work_of,
)
from .lanczos import trend

_WORK_PER_CALL = 4e7  # entries, about 20 ms: then Python gets to see Ctrl-C, and whether the cores are free
_FIRST_REPACKING, _REPACKING = 12, 30  # iterations: when it is first weighed, and how many it takes to pay
_REPACKING_OVERHEAD = 1e6  # work that a run must have done before Python's share of repacking can pay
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

    def aim(self, targets: Targets, limit: float = math.inf) -> None:
        """Set these columns running towards their targets. The caller will take `limit` steps at most."""

    def advance(self, steps: int) -> int:
        """Take at most that many steps. Returns how many were taken."""

    def vector(self, name: str) -> np.ndarray:
        """The correction "x", the direction "p" or the recurrence's residual "r", until the next step."""


def iteration_work(entries: float, n: int) -> float:
    """The work of one step, whose products with A and M read this many entries."""
    return COST_MODELS["iteration"](entries + 5 * n + 3 * STEP_WORK)


class CG:
    """Lays out the products with A and M as one `Program`, and runs the kernel of CG on it. It is a `Krylov`."""

    def __init__(
        self, operator: Sequence[Step], M: Any, n: int, workers: int, tiles: Repacked, room: float = math.inf
    ) -> None:
        """M is None for the identity.

        A long run copies its matrices into a faster layout. The operator's copies are kept in `tiles`, for later runs
        with another M. M's own copies may take `room` bytes.
        """
        self.operator, self.M, self.n, self.workers, self.tiles = list(operator), M, n, workers, tiles
        self._room, self._own_tiles = room, Repacked()
        steps = M.steps if isinstance(M, CompiledOperator) else []
        externals = [step.matrix for step in steps if isinstance(step.matrix, External)]
        self._library = externals[0] if externals and len(steps) == 1 else None  # if M is just one library call
        self._is_compiled = M is None or (bool(steps) and not externals)
        entries = work_of(steps) if self._is_compiled and not isinstance(M, JacobiPreconditioner) else n
        self.work = iteration_work(work_of(operator) + entries, n) + sum(each.work for each in externals)
        self._form: tuple[bool, int] | None = None
        self._taken, self._repack_at = (
            0,
            max(_FIRST_REPACKING, int(_REPACKING_OVERHEAD / (work_of(operator) + entries))),
        )

    def _lay_out(self, is_complex: bool, lanes: int, earlier: Program | None = None) -> None:
        """Write one step of CG as a program. If M cannot be part of it, `advance` fills in z = M r."""
        z = "r" if self.M is None else "z"
        if isinstance(self.M, JacobiPreconditioner) and lanes == 1:
            precondition = [Step(z, team.SCALE, "r", base="d")]
        elif self.M is not None and self._is_compiled:
            precondition = renamed(self.M.steps, "M.", "r", z)
        else:
            precondition = [Step(z, team.DOT, "r")]
        multiply = renamed(self.operator, "A.", "p", "q")
        steps = [
            *precondition[:-1],
            precondition[-1]._replace(dot="r"),
            Step("p", team.COMBINE, "p", base=z, dot="p"),
            *multiply[:-1],
            multiply[-1]._replace(dot="p"),
            Step("r", team.ADVANCE, "q", base="p", other="x", dot="r"),
        ]
        tiles = self.tiles | self._own_tiles
        steps = repacked(steps, tiles) if lanes == 1 and not is_complex and tiles else steps
        self._program = Program(steps, self.n, is_complex, earlier, lanes)
        self._operations = cg.Operations(0, len(precondition), len(precondition) + 1, len(steps) - 1)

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
            self._form = None
            if self._room < math.inf:  # There may be room for only one form's copies of M.
                self._own_tiles, self._repack_at = Repacked(), self._taken + _FIRST_REPACKING
                self._arena = _NO_VECTOR
                vars(self).pop("_program", None)
            self._lay_out(*form)
            self._arena, self._form = aligned_zeros(self._program.arena_size), form
            if "d" in self._program.places:
                self._lanes("d")[:, 0] = self.M.inverse_diagonal * (1 + 1j if is_complex else 1)
        to_lanes(r, self._lanes("r"))
        self._state = np.zeros((cg.STATE_ROWS, WIDTH))
        self._state[cg.LAST_RHO] = np.inf  # so that β = 0
        self.logs = [np.empty((0, cg.LOG_ROWS))] * r.shape[1]

    def aim(self, targets: Targets, limit: float = math.inf) -> None:
        self._ends_at = self._taken + limit
        self._state[cg.STOP] = cg.IDLE
        for k, (norm, rho) in targets.items():
            lane = k if len(self.logs) > 1 else slice(None)
            self._state[cg.STOP, lane], self._state[cg.NORM_TARGET, lane] = cg.RUNNING, norm
            self._state[cg.RHO_TARGET, lane] = rho

    @property
    def stops(self) -> list[float]:
        return list(self._state[cg.STOP, : len(self.logs)].tolist())

    def advance(self, steps: int) -> int:
        if self._taken == self._repack_at > 0:
            self._repack_if_it_pays()
        steps = min(steps, int(_WORK_PER_CALL / self._program.work) + 1)
        steps = min(steps, self._repack_at - self._taken) if self._repack_at else steps
        if not self._is_compiled:
            steps = 1
            to_lanes(self._precondition(self.vector("r")), self._lanes("z"))
        log, self._state[cg.STEPS] = np.empty((steps, cg.LOG_ROWS, WIDTH)), 0

        def leader(frame: team.Frame) -> None:
            cg.iterate(frame, self._operations, self._state, log)

        self._program.launch(leader, self._arena, _NO_VECTOR, _NO_VECTOR, self.workers, steps)
        counts = self._state[cg.STEPS].astype(int).tolist()
        self.logs = [np.concatenate([own, log[: counts[k], :, k]]) for k, own in enumerate(self.logs)]
        self._taken += (taken := max(counts))
        return taken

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

    def _repack_if_it_pays(self) -> None:
        """Repack if enough steps are to come, or if earlier runs suggest that there will be."""
        to_come = min(self.expected_steps(), self._ends_at - self._taken)
        if max(to_come, self._taken - len(self.logs[0])) < _REPACKING:
            self._repack_at *= 2
        else:
            self.repack()

    def repack(self) -> None:
        """Copy the matrices into the faster layout. The vectors keep their values."""
        program, self._repack_at = self._program, 0
        if program.columns == 1 and not program.is_complex:
            with suppress(MemoryError):
                repack(self.operator, self.tiles)
                repack(program.steps[: self._operations.redirect], self._own_tiles, self._room)
            self._lay_out(False, 1, program)
