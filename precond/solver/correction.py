"""The two ways to compute a correction d ≈ A⁻¹r: CG with a preconditioner M, and substitution with exact factors."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ..constants import AIM, HORIZON, LEAST_STEPS
from ..kernels import cg
from ..operators.nullspace import Apply, NullSpace, deepest_reduction, in_range
from .cg import Krylov, Targets
from .criteria import Checkpoint
from .iterate import Iterate, Recurrence
from .linear_system import LinearSystem
from .status import Status

# It is called with the number of steps just taken, and a function that returns their x and d, as in an `Update`.
Watch = Callable[[int, Callable[[], tuple[np.ndarray | None, np.ndarray]]], None]

_BREAKDOWNS = {
    cg.INDEFINITE_MATRIX: Status.INDEFINITE_MATRIX,
    cg.INDEFINITE_PRECONDITIONER: Status.INDEFINITE_PRECONDITIONER,
    cg.OVERFLOWED: Status.OVERFLOWED,
}


class Form(NamedTuple):
    """The kind of vectors that M is applied to. Each kind needs its own copies of M."""

    is_complex: bool = False
    is_block: bool = False


class Update(NamedTuple):
    """What a correction hands to the loop. The dictionaries have an entry for each open column."""

    x: np.ndarray | None  # to which d is to be added; None for zero
    d: np.ndarray
    steps: int
    checkpoints: dict[int, Checkpoint]
    histories: dict[int, np.ndarray]  # ‖r‖ after each step
    recurrence: Recurrence | None = None
    directions: np.ndarray | None = None  # CG's last search directions, if one had no positive curvature

    @property
    def is_measured(self) -> bool:
        """Whether the loop is to compute the true residual. That is the same for all columns."""
        return next(iter(self.checkpoints.values())).is_measured


class Correction(ABC):
    """Solves A d = r approximately with a preconditioner or factorisation M. The loop then adds d to x."""

    is_local = False  # M has no coarse levels, and so is slow to find smooth errors.
    is_factorisation = True  # of this very matrix, so x must be as good as a direct solver's
    needs_definite = True  # False for an LU, which takes A as it is and has no use for a null space
    null: NullSpace | None = None  # that its set-up has found

    def __init__(self, name: str, M: Any, work: float, nbytes: Callable[[Form], float] = lambda form: 0) -> None:
        """`work` is that of one step. `nbytes` gives the memory of M, and of applying it to vectors of a form."""
        self.name, self.M, self.work, self.nbytes = name, M, work, nbytes

    @abstractmethod
    def improve(self, system: LinearSystem, state: Iterate, steps: float, watch: Watch | None, stride: float) -> Update:
        """Work on the open columns until they meet their targets, for `steps` at most. Call `watch` every `stride`."""

    def log(self, column: int) -> np.ndarray | None:
        """CG's log of one column since its last restart."""
        return None

    def release(self) -> None:
        """Drop M and all vectors, to make room for the next set-up. This correction cannot be used again."""
        vars(self).clear()


class Substitution(Correction):
    """d = A⁻¹r, by forward and back substitution. Repeated, it is classical iterative refinement."""

    def __init__(self, name: str, M: Any, work: float, solve: Apply, *memory: Callable[[Form], float]) -> None:
        super().__init__(name, M, work, *memory)
        self.solve = solve

    def improve(self, system: LinearSystem, state: Iterate, steps: float, watch: Watch | None, stride: float) -> Update:
        # The first step discards x. Alone, the factors get even tiny entries right, which a correction would not.
        is_first, open_ = not state.run.steps, state.open
        some = open_ if len(open_) < len(state.columns) else slice(None)
        defect = system.defect(state, from_zero=is_first)
        d = in_range(self.solve(defect.r[:, some]), state.null)
        if defect.units is not None:
            d = d * defect.units[some]
        lengths = [math.inf] * len(open_) if is_first else [length for length, _ in system.norms(d)]
        if not is_first:
            is_kept = [own < state.columns[k].verdict.target.longest for k, own in zip(open_, lengths, strict=True)]
            d = np.where(is_kept, d, 0)
        if not isinstance(some, slice):
            d, part = np.zeros_like(state.x), d
            d[:, some] = part
        x = self._kept_of_x(state) if is_first else state.x
        if watch:
            watch(1, lambda: (x, d))
        taken = state.run.steps + 1
        checkpoints = {
            k: Checkpoint(correction=own, needs_definite=self.needs_definite, steps=taken)
            for k, own in zip(open_, lengths, strict=True)
        }
        return Update(x, d, 1, checkpoints, dict.fromkeys(open_, np.zeros(1)))

    def _kept_of_x(self, state: Iterate) -> np.ndarray | None:
        """What the first step keeps: the columns that have ended, and the guess's part in the null space."""
        open_, has_null_part = state.open, state.null is not None and state.x0 is not None
        if len(open_) == len(state.columns) and not has_null_part:
            return None
        x = state.x.copy()
        x[:, open_] = state.null.part(state.x0[:, open_]) if has_null_part else 0  # type: ignore[union-attr, index]
        return x


class Iteration(Correction):
    """Preconditioned CG on A d = r. It goes on through a checkpoint, unless the loop has asked for a restart."""

    is_local, is_factorisation = True, False

    def __init__(self, name: str, M: Any, krylov: Krylov, *memory: Callable[[Form], float]) -> None:
        super().__init__(name, M, krylov.work, *memory)
        self.krylov = krylov

    def log(self, column: int) -> np.ndarray:
        return self.krylov.logs[column]

    def improve(self, system: LinearSystem, state: Iterate, steps: float, watch: Watch | None, stride: float) -> Update:
        krylov, columns, open_ = self.krylov, state.columns, state.open
        recurrence = state.run.recurrence or self._restart(system, state)
        limit = min(columns[k].criterion.maxiter - columns[k].iterations for k in open_)
        krylov.aim(self._targets(state, recurrence))
        before, allowed, taken = [len(log) for log in krylov.logs], math.ceil(min(steps, limit)), 0
        while taken < allowed and cg.RUNNING in (stops := krylov.stops) and max(stops) <= cg.REACHED:
            taken += (count := krylov.advance(int(min(allowed - taken, stride))))
            if watch and count:
                watch(count, lambda: (recurrence.x, self._correction(system, state, recurrence)))
        units = recurrence.units
        histories = {k: krylov.logs[k][before[k] :, cg.NORM] * (1 if units is None else units[k]) for k in open_}
        d = self._correction(system, state, recurrence)
        checkpoints = self._checkpoints(system, state, recurrence, d, histories, state.run.steps + taken)
        directions = krylov.vector("p") if cg.INDEFINITE_MATRIX in krylov.stops else None
        return Update(recurrence.x, d, taken, checkpoints, histories, recurrence, directions)

    def _restart(self, system: LinearSystem, state: Iterate) -> Recurrence:
        r, residuals, energies, units = system.defect(state)
        self.krylov.start(r)
        return Recurrence(state.x, [column.norms for column in state.columns], residuals, energies, units)

    def _targets(self, state: Iterate, recurrence: Recurrence) -> Targets:
        """The verdicts' targets, in CG's units and no deeper than one run can go."""
        targets = {}
        for k in state.open:
            target, unit = state.columns[k].verdict.target, 1 if recurrence.units is None else recurrence.units[k]
            reduction, rho = max(target.reduction, deepest_reduction(state.null)), target.rho
            if target.reduction and recurrence.energies is not None:
                rho = (reduction / AIM) ** 2 * recurrence.energies[k]  # CG sees rᴴMr one step late.
            targets[k] = max(target.norm / unit, reduction * recurrence.residuals[k]), rho
        return targets

    def _correction(self, system: LinearSystem, state: Iterate, recurrence: Recurrence) -> np.ndarray:
        """CG's d so far. A column that has overflowed gets none."""
        d = self.krylov.vector("x")
        if max(self.krylov.stops) > cg.REACHED:
            d = np.where(np.isfinite(system.norms(d)).all(axis=1), d, 0)
        return in_range(d if recurrence.units is None else d * recurrence.units, state.null)

    def _checkpoints(
        self,
        system: LinearSystem,
        state: Iterate,
        recurrence: Recurrence,
        d: np.ndarray,
        histories: dict[int, np.ndarray],
        steps: int,
    ) -> dict[int, Checkpoint]:
        krylov, stops, columns = self.krylov, self.krylov.stops, state.columns
        is_proposal = {
            k: stops[k] != cg.RUNNING or columns[k].iterations + len(history) >= columns[k].criterion.maxiter
            for k, history in histories.items()
        }
        # While CG proposes nothing, the true residual serves only to notice an x that grows. So it is seldom computed.
        is_measured = any(is_proposal.values()) or steps >= 2 * state.run.measured_at + HORIZON * LEAST_STEPS
        checkpoints = {}
        for k, proposes in is_proposal.items():
            log = krylov.logs[k]
            length = system.norms(d[:, k : k + 1])[0][0] if proposes and columns[k].verdict.target.reduction else 0.0
            own_step = system.norms(krylov.vector("r")[:, k : k + 1])[0][1] if proposes else 0.0
            checkpoints[k] = Checkpoint(
                is_proposal=proposes,
                is_measured=is_measured,
                correction=length,
                is_factorisation=self.is_factorisation,
                is_local=self.is_local,
                breakdown=_BREAKDOWNS.get(stops[k]),
                log=log,
                has_stopped=stops[k] != cg.RUNNING,
                reduction=float(log[-1, cg.NORM]) / (recurrence.residuals[k] or 1) if len(log) else 1.0,
                first_jacobi_step=recurrence.norms[k].jacobi_step,
                own_jacobi_step=own_step,
                steps=steps,
            )
        return checkpoints
