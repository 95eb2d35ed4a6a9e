"""What the stages for a whole matrix share."""

import copy
import math
from abc import abstractmethod
from functools import partial
from typing import Any

from ...operators import Preconditioner
from ...operators.budget import Budget
from ...operators.direct import DirectPreconditioner
from ...operators.footprint import real_form_bytes, running_bytes
from ..cg import CG
from ..stage import Form, Iteration, Stage
from ..system import System


class MatrixStage(Stage):
    is_free = False  # Its M does not count towards max_memory.

    def __init__(self, system: System, chosen_by: str | None = None, max_memory: float | None = None) -> None:
        self.system, self.chosen_by, self.max_memory = system, chosen_by, max_memory
        if system.matrix.is_complex and not self.is_free:
            self.shared_bytes = real_form_bytes(system.nnz, system.n)

    def nbytes(self, M: Any, form: Form) -> float:
        return 0 if self.is_free else M.info.nbytes + running_bytes(M.steps, *form)

    @abstractmethod
    def preconditioner(self, budget: Budget) -> Preconditioner: ...

    def renewed(self, M: Any, budget: Budget) -> Preconditioner:
        return copy.copy(M).update(self.system.matrix)

    def build(self, budget: Budget) -> Iteration:
        return self._own(self.preconditioner(budget))

    def renew(self, M: Any, budget: Budget) -> Iteration:
        return self._own(self.renewed(M, budget))

    def _own(self, M: Preconditioner) -> Iteration:
        M.chosen_by = self.chosen_by
        return self.ready(M)

    def adopt(self, M: Any) -> Iteration:
        """With what a renewal would cost."""
        if self.forecast().setup == float("inf"):
            self.probe(Budget())
        return self.ready(M)

    def ready(self, M: Any) -> Iteration:
        system, nbytes = self.system, partial(self.nbytes, M)
        factorisation = M.factorisation if isinstance(M, DirectPreconditioner) else None
        if factorisation is None or not factorisation.is_of(system.graph.matrix):
            room = math.inf if self.max_memory is None else self.max_memory - nbytes(Form())
            cg = CG(system.product, M, system.n, system.workers, system.tiles, room)
            return Iteration(self.name, M, cg.work, cg, getattr(M, "is_local", True), nbytes=nbytes)
        _, null, is_exact = factorisation.inverse
        inexact = None if is_exact else CG(system.product, M, system.n, system.workers, system.tiles)
        work = factorisation.work + system.iteration_work(0)
        return Iteration(self.name, M, work, inexact, False, factorisation.solve, null, True, nbytes)
