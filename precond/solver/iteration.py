"""The compiled CG iteration for one operator and one preconditioner, and what it reveals of the error."""

import math
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np
from scipy.linalg.lapack import dstebz

from ..errors import InputError
from ..kernels import cg, team
from ..kernels.lanes import WIDTH
from ..kernels.layout import aligned_zeros
from ..operators import CompiledOperator
from ..operators.direct import DirectPreconditioner
from ..operators.jacobi import JacobiPreconditioner
from ..operators.multilevel import MultilevelPreconditioner
from ..operators.packing import Packed
from ..operators.program import (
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
from ..operators.rates import RATES
from .equations import vector_work

_WORK_PER_CALL = 4e7  # entries, about 20 ms: then Python gets to see Ctrl-C, and whether the cores are free
_FLATNESS = 1e-11  # from here on, a direction is tested for being a null vector
_SERIES_MARGIN = 4  # CG's convergence pauses at times, so the steps may shrink less than they have
_NO_VECTOR = np.empty(0)


def ritz_range(log: np.ndarray) -> tuple[float, float]:
    """The least eigenvalue of the Lanczos matrix of a run's steps, and about its largest."""
    alpha, rho = log[:, cg.ALPHA], log[:, cg.RHO]
    diagonal, beta = 1 / alpha, rho[1:] / rho[:-1]
    if len(log) == 1:
        return float(diagonal[0]), float(diagonal[0])
    diagonal[1:] += beta / alpha[:-1]
    unit, beside = float(diagonal.max()), np.sqrt(beta) / alpha[:-1]
    least = float(dstebz(diagonal / unit, beside / unit, 2, 0, 0, 1, 1, 0, "E")[1][0])
    return unit * max(least, 1e-17), unit + float(beside.max())


class Iteration:
    """An operator, a preconditioner (None for the identity), and what has been learnt of their product."""

    def __init__(self, operator: Sequence[Step], M: Any, n: int, workers: int, tiles: Repacked | None = None) -> None:
        self.operator, self.M, self.n, self.workers = list(operator), M, n, workers
        self.tiles: Repacked = {} if tiles is None else tiles
        self.is_ours = isinstance(M, CompiledOperator)
        self.is_compiled = M is None or (self.is_ours and not any(isinstance(s.matrix, External) for s in M.steps))
        self.is_exact = isinstance(M, DirectPreconditioner)  # as far as is known
        self.is_local = not isinstance(M, DirectPreconditioner | MultilevelPreconditioner)
        entries = work_of(M.steps) if self.is_ours and not isinstance(M, JacobiPreconditioner) else n
        library = M.factorisation.work if self.is_exact else 0
        self.work = RATES["iteration"](work_of(operator) + vector_work(n) + entries - library) + library
        self.taken, self.tiles_at = 0, 12  # By then, repacking costs less than what has been spent.
        self.lowest = math.inf  # the least Ritz value so far
        self.amplification = math.nan  # the last estimated error over its ‖D⁻¹r‖
        self._runs: dict[tuple[bool, int], Run] = {}

    def for_operator(self, operator: Sequence[Step]) -> "Iteration":
        """The same M, for a matrix that it was not built for."""
        own = {id(step.matrix.values) for step in self.M.steps if isinstance(step.matrix, Packed)}
        other = Iteration(operator, self.M, self.n, self.workers, {k: v for k, v in self.tiles.items() if k in own})
        other.is_exact = False
        return other

    def tiles_of_operator(self) -> Repacked:
        own = {id(step.matrix.values) for step in self.operator if isinstance(step.matrix, Packed)}
        return {key: pair for key, pair in self.tiles.items() if key in own}

    def postpone_tiles(self, until: int) -> None:
        if self.taken <= self.tiles_at:
            self.tiles_at = max(self.tiles_at, until)

    def run(self, is_complex: bool, columns: int) -> "Run":
        key = is_complex, WIDTH if columns > 1 else 1
        if key not in self._runs:
            self._runs = {key: Run(self, *key)}
        return self._runs[key]

    def apply(self, r: np.ndarray) -> np.ndarray:
        """M r, for r of shape (n, k)."""
        if self.is_ours:
            return self.M.apply_to_columns(r)
        z = np.asarray(self.M.matvec(r[:, 0].copy())).reshape(-1, 1)
        if z.dtype.kind == "c" and r.dtype.kind != "c":
            raise InputError("M returned complex values for a real system; give M a complex dtype")
        return z

    def error(self, log: np.ndarray, shrinkage: float) -> float:
        """‖x - A⁻¹b‖ after the logged steps of a run, which shrank the recomputed ‖D⁻¹r‖ by this factor.

        With μ the least Ritz value, ρ² / (μ p·M⁻¹p) estimates the error's squared A-norm (Meurant and Tichý 2019).
        The error is taken to lie along p and the lowest mode, which turns that into a 2-norm. That mode may have
        converged long ago, so the estimate is capped by the sum of the steps to come, if they shrink as of late.
        """
        alpha, rho, last = log[:, cg.ALPHA], log[:, cg.RHO], log[-1].tolist()
        self.lowest = min(self.lowest, ritz_range(log)[0])
        steps = last[cg.RHO] / last[cg.LENGTH] / self.lowest
        if back := len(log) // 4:
            rate = (last[cg.ALPHA] * last[cg.RHO] / alpha[-1 - back] / rho[-1 - back]) ** (0.5 / back)
            steps = min(steps, _SERIES_MARGIN * last[cg.ALPHA] / (1 - rate)) if rate < 1 else steps
        # That is the error before the last step, which is taken to have done as well as the mean one.
        return steps * math.sqrt(last[cg.SQUARE]) * min(shrinkage, 1) ** (1 / len(log))

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_runs": {}, "tiles": {}, "taken": 0}  # They hold addresses.


class Run:
    """CG's vectors for one column or eight. It solves for a correction x to whatever left the residual r."""

    def __init__(self, iteration: Iteration, is_complex: bool, columns: int) -> None:
        # No reference to the iteration, whose vectors would otherwise wait for the collector of cycles.
        self.operator, self.M, self.tiles = iteration.operator, iteration.M, iteration.tiles
        self.is_compiled, self.workers = iteration.is_compiled, iteration.workers
        self._lay_out(iteration.n, is_complex, columns, None)
        self.arena, self.state = aligned_zeros(self.program.arena_size), np.zeros((columns, cg.STATE_SIZE))
        if "d" in self.program.places:
            self._vector("d")[:, 0] = self.M.inverse_diagonal * (1 + 1j if is_complex else 1)

    def _vector(self, name: str) -> np.ndarray:
        return self.program.vector(self.arena, name)

    def get(self, name: str, columns: int) -> np.ndarray:
        return from_lanes(self._vector(name), self.program.n, columns)

    def put(self, name: str, values: np.ndarray) -> None:
        to_lanes(values, self._vector(name))

    def _lay_out(self, n: int, is_complex: bool, columns: int, earlier: Program | None) -> None:
        z = "r" if self.M is None else "z"
        if isinstance(self.M, JacobiPreconditioner) and columns == 1:
            before = [Step(z, team.SCALE, "r", base="d")]
        elif self.M is not None and self.is_compiled:
            before = renamed(self.M.steps, "M.", "r", z)
        else:
            before = [Step(z, team.DOT, "r")]
        product = renamed(self.operator, "A.", "p", "q")
        steps = [
            *before[:-1],
            before[-1]._replace(dot="r"),
            Step("p", team.COMBINE, "p", base=z, dot="p"),
            *product[:-1],
            product[-1]._replace(dot="p"),
            Step("r", team.ADVANCE, "q", base="p", other="x", dot="r"),
            Step("q", team.SCALE, "r", base="w", dot="q"),
        ]
        steps = repacked(steps, self.tiles) if columns == 1 and not is_complex and self.tiles else steps
        self.program, self.middle = Program(steps, n, is_complex, earlier, columns), len(before)

    def use_tiles(self, operator: Sequence[Step] | None = None) -> None:
        """Repack the matrices for a long run, and take any other steps for the same operator. The vectors stay."""
        program = self.program
        if operator is not None:
            self.operator = list(operator)
        if program.columns == 1 and not program.is_complex:
            with suppress(MemoryError):
                repack([*self.operator, *program.steps[: self.middle]], self.tiles)
        self._lay_out(program.n, program.is_complex, program.columns, program)

    def restart(self, residual: np.ndarray) -> None:
        if self.state.any():
            self.clear()
            self._vector("p").fill(0)
        self.put("r", residual)
        self.state[:] = 0
        self.state[:, cg.RHO], self.state[:, cg.FLATNESS], self.state[:, cg.STATUS] = np.inf, _FLATNESS, cg.IDLE
        self.state[:, cg.SCALED_TARGET] = np.inf

    def clear(self, columns: Any = slice(None)) -> None:
        """Forget the corrections."""
        self._vector("x")[:, columns] = 0

    def aim(self, k: int, target: float, scaled_target: float) -> None:
        self.state[k, cg.STATUS], self.state[k, cg.TARGET] = cg.RUNNING, target
        self.state[k, cg.SCALED_TARGET] = scaled_target

    def advance(self, steps: int) -> list[np.ndarray]:
        """Up to `steps` steps. Returns each column's log."""
        steps = min(steps, int(_WORK_PER_CALL / (self.program.work + 1000)) + 1)
        log, self.state[:, cg.STEPS] = np.empty((len(self.state), steps, cg.FIELDS)), 0

        def leader(frame: team.Frame) -> None:
            cg.iterate(frame, self.middle, self.state, log)

        self.program.launch(leader, self.arena, _NO_VECTOR, _NO_VECTOR, self.workers, steps)
        return [log[k, : int(taken)] for k, taken in enumerate(self.state[:, cg.STEPS].tolist())]
