"""What the stages for a matrix on one process share."""

import copy
import math
from abc import abstractmethod
from functools import partial
from typing import Any

from ...operators import Preconditioner
from ...operators.budget import Budget
from ...operators.footprint import real_form_bytes, running_bytes, stored_bytes
from ...operators.slicing import MOST_GROWTH
from ..cg import CG
from ..correction import Correction, Form, Iteration, Substitution
from ..policy import Forecast
from ..stage import Stage
from ..system import System


class MatrixStage(Stage):
    """A stage whose M runs in our own CG. A subclass defines `name`, `forecast` and `preconditioner`."""

    counts_as_memory = True  # False if its M does not count towards max_memory

    def __init__(self, system: System, chosen_by: str | None = None, max_memory: float | None = None) -> None:
        """`chosen_by` is the `method` under which the policy may choose this stage, or None if it is forced."""
        self.system, self.chosen_by, self.max_memory = system, chosen_by, max_memory
        if system.matrix.is_complex and self.counts_as_memory:
            self.shared_bytes = real_form_bytes(system.nnz, system.n)

    @abstractmethod
    def forecast(self) -> Forecast:
        """Its cost, from A's sizes and the probes made so far. It must be cheap."""

    @abstractmethod
    def preconditioner(self, budget: Budget) -> Preconditioner:
        """Build M. Announce work and memory to the budget beforehand, which raises if they are too much."""

    def renewed(self, M: Any, budget: Budget) -> Preconditioner:
        """A copy of M with the present matrix's values, or a new M if it cannot be updated."""
        return copy.copy(M).update(self.system.matrix) if hasattr(M, "update") else self.preconditioner(budget)

    def nbytes(self, M: Any, form: Form) -> float:
        """The memory of M, and of applying it to vectors of this form.

        Override this if M holds arrays that are neither in `M.info.nbytes` nor, if it has no `info`, in its steps.
        """
        if not self.counts_as_memory:
            return 0
        steps = getattr(M, "steps", ())
        return (M.info.nbytes if hasattr(M, "info") else stored_bytes(steps)) + running_bytes(steps, *form)

    def build(self, budget: Budget) -> Correction:
        return self._with_new(self.preconditioner(budget))

    def renew(self, M: Any, budget: Budget) -> Correction:
        return self._with_new(self.renewed(M, budget))

    def adopt(self, M: Any) -> Correction:
        if self.forecast().setup == math.inf:  # The policy will need to know what a renewal costs.
            self.probe(Budget())
        return self.correction(M)

    def _with_new(self, M: Preconditioner) -> Correction:
        """The correction with an M that this stage has just built."""
        M.chosen_by = self.chosen_by
        return self.correction(M)

    def correction(self, M: Any) -> Correction:
        """Substitution if M is an exact factorisation of this very matrix, and otherwise CG with M."""
        system, nbytes = self.system, partial(self.nbytes, M)
        factorisation = M.factorisation if isinstance(M, Preconditioner) and M.kind == "direct" else None
        correction: Correction
        if factorisation is None or not factorisation.is_of(system.graph.matrix):
            room = math.inf if self.max_memory is None else self.max_memory - nbytes(Form())
            may_copy = room == math.inf or room > MOST_GROWTH * stored_bytes(getattr(M, "steps", ()))
            correction = Iteration(self.name, M, CG(system.product, M, may_copy), nbytes)
            correction.is_local = getattr(M, "is_local", True)
            return correction
        _, null, is_exact = factorisation.inverse
        work = factorisation.work + system.iteration_work(0)
        if is_exact:
            correction = Substitution(self.name, M, work, factorisation.solve, nbytes)
        else:
            correction = Iteration(self.name, M, CG(system.product, M), nbytes)
            correction.work, correction.is_local, correction.is_factorisation = work, False, True
        correction.null = null
        return correction
