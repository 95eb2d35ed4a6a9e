"""The fused CG iteration for one operator and one preconditioner."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..errors import InputError
from ..kernels import cg, team
from ..kernels.layout import aligned_zeros
from ..operators.base import CompiledOperator
from ..operators.jacobi import JacobiPreconditioner
from ..operators.program import Program, Repacked, Step, renamed, repack, repacked

_WORK_PER_CALL = 2e8  # entries, about 0.1 s: then Python gets to see Ctrl-C
_NO_VECTOR = np.empty(0)


class Iteration:
    """Solves for a correction x to whatever left the residual r. M is None for the identity."""

    def __init__(
        self, operator: Sequence[Step], M: Any, n: int, is_complex: bool, workers: int, tiles: Repacked
    ) -> None:
        self.operator, self.M, self.workers, self.tiles = list(operator), M, workers, tiles
        self.is_foreign = M is not None and not isinstance(M, CompiledOperator)
        self._lay_out(n, is_complex, None)
        self.arena = aligned_zeros(self.program.arena_size)
        self.x, self.r = (self.program.vector(self.arena, name) for name in "xr")
        if isinstance(M, JacobiPreconditioner):
            self.program.vector(self.arena, "d")[:] = M.inverse_diagonal * (1 + 1j if is_complex else 1)
        self.state = np.zeros(3)

    def _lay_out(self, n: int, is_complex: bool, earlier: Program | None) -> None:
        z = "r" if self.M is None else "z"
        if isinstance(self.M, JacobiPreconditioner):
            before = [Step(z, team.SCALE, "r", base="d")]
        elif isinstance(self.M, CompiledOperator):
            before = renamed(self.M.steps, "M.", "r", z)
        else:
            before = [Step(z, team.DOT, "r")]
        product = renamed(self.operator, "A.", "p", "q")
        steps = [
            *before[:-1],
            before[-1]._replace(dot="r"),
            Step("p", team.COMBINE, "p", base=z),
            *product[:-1],
            product[-1]._replace(dot="p"),
            Step("r", team.ADVANCE, "q", base="p", other="x", dot="r"),
            Step("kept", team.COMBINE, "p", base="x"),
        ]
        self.program, self.middle = Program(repacked(steps, self.tiles), n, is_complex, earlier), len(before)

    def use_tiles(self) -> None:
        """Repack the matrices for a long run. The vectors stay where they are."""
        if not self.program.is_complex:
            repack(self.program.steps, self.tiles)
            self._lay_out(self.program.n, False, self.program)

    def replace_operator(self, operator: Sequence[Step]) -> None:
        """Go on with other steps for the same operator, which need no new vectors."""
        self.operator = list(operator)
        self._lay_out(self.program.n, self.program.is_complex, self.program)
        self.use_tiles()

    def restart(self, residual: np.ndarray, size: float) -> None:
        self.x[:], self.r[:] = 0, residual
        self.state[cg.RHO], self.state[cg.BEST], self.state[cg.AT_BEST] = np.inf, size, 1

    @property
    def best_norm(self) -> float:
        return float(self.state[cg.BEST])

    @property
    def best(self) -> np.ndarray:
        """The correction with the least residual since the restart."""
        return self.x if self.state[cg.AT_BEST] else self.program.vector(self.arena, "kept")

    def advance(self, steps: int, target: float) -> tuple[np.ndarray, int]:
        """Up to `steps` steps. Returns ‖r‖ after each, and the status."""
        if self.is_foreign:
            z, steps = np.asarray(self.M.matvec(self.r.copy())).reshape(-1), 1
            if z.dtype.kind == "c" and not self.program.is_complex:
                raise InputError("M returned complex values for a real system; give M a complex dtype")
            self.program.vector(self.arena, "z")[:] = z
        log = np.empty(min(steps, int(_WORK_PER_CALL / (self.program.work + 1000)) + 1))

        def leader(frame: team.Frame) -> tuple[int, int]:
            return cg.iterate(frame, self.middle, target, self.state, log)

        taken, status = self.program.launch(leader, self.arena, _NO_VECTOR, _NO_VECTOR, self.workers, len(log))
        return log[:taken], status
