"""The triangular submatrix factor on an adaptive pattern, in single precision."""

import math
from dataclasses import replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ...constants import COST_MODELS, FACTOR_RENEWAL, LEAST_GROWTH, MOST_GAIN, OVERHEAD, OVERRUN
from ...inputs.sparse import golden_sample
from ...kernels.lanes import WIDTH
from ...operators.budget import Budget
from ...submatrix.strengths import STRENGTHS, Growth
from ..policy import Forecast
from ..system import System
from .base import MatrixStage

if TYPE_CHECKING:
    from ...operators.submatrix import SubmatrixPreconditioner
    from ...submatrix.factor import Recipe

_SAMPLED_COLUMNS = 32


class ColumnSample(NamedTuple):
    """What growing a few columns of K has shown, as means over them."""

    length: float  # entries
    multiply_adds: float
    kaporin: float  # the logarithm of what a column gains on Kaporin's condition number


def sample(system: System, growth: Growth) -> ColumnSample:
    """Grow a few evenly spread columns of K."""
    from ...kernels import adaptive

    real = system.graph.real
    columns = golden_sample(real.n, _SAMPLED_COLUMNS)
    room = len(columns) * (growth.entries + 1)
    lengths, rows, values = np.empty(len(columns), np.int32), np.empty(room, np.int32), np.empty(room)
    work = adaptive.new_candidates(real.n, growth.entries)
    stored, spent = adaptive.adaptive_columns(real.rows, columns, growth.min_gain, work, lengths, rows, values)
    shrinkage = values[lengths.cumsum() - lengths] ** 2 * real.csr.data[real.upper[columns]]
    kaporin = float(np.log(np.where(shrinkage > 1, shrinkage, 1)).mean())
    return ColumnSample(stored / len(columns), spent / len(columns), kaporin)


class Factor(MatrixStage):
    """One strength of the factor. Its probe is a `ColumnSample`."""

    sampled: ColumnSample | None

    def __init__(self, system: System, *options: Any, strength: int) -> None:
        super().__init__(system, *options)
        self.name = f"adaptive (strength {strength})"
        self.entries = min(STRENGTHS[strength].entries, system.n // 8)  # A larger one is as ill-conditioned as A.
        self.strength, self.sampled = strength, None

    @property
    def growth(self) -> Growth:
        return STRENGTHS[self.strength]._replace(entries=self.entries)

    def _step(self, length: float) -> float:
        """The work of a step with K and Kᴴ. A row costs as much as two more entries."""
        return self.system.iteration_work(2 * self.system.n * (length + 2))

    def forecast(self) -> Forecast:
        # CG may stall with a factor. That weighs twice as much where a factorisation, which cannot, is the rival.
        n, risk = self.system.n, OVERRUN * (OVERRUN if self.chosen_by == "auto" else 1)
        if self.sampled is None:  # At best, short columns that each save many iterations.
            least = OVERHEAD + LEAST_GROWTH * self.entries * n
            probe = OVERHEAD / 4 + _SAMPLED_COLUMNS * self.entries**3 / WIDTH
            step, gain = self._step(1), 1.0 + MOST_GAIN * self.entries
            return Forecast(
                math.inf, FACTOR_RENEWAL * least, step, gain=gain, risk=risk, probe_work=probe, least_setup=least
            )
        length, multiply_adds, kaporin = self.sampled
        setup = COST_MODELS["adaptive_setup"](n, self.system.nnz, length, multiply_adds) + OVERHEAD
        step, gain = self._step(length), 1 + COST_MODELS["adaptive_gain"](length, kaporin)
        return Forecast(setup, FACTOR_RENEWAL * setup, step, gain=gain, risk=risk)

    @property
    def _scratch_bytes(self) -> int:
        """The memory of one thread's `adaptive.Candidates`."""
        return 256 * (self.entries + 8) ** 2 + 8 * self.system.n

    def probe(self, budget: Budget) -> None:
        budget.hold(self._scratch_bytes)
        self.sampled = sample(self.system, self.growth)

    def preconditioner(self, budget: Budget) -> "SubmatrixPreconditioner":
        from ...submatrix.factor import check_recipe, thrifty_type

        system, growth = self.system, self.growth
        if self.sampled is None:
            self.probe(budget)
        assert self.sampled is not None
        # A copy of A, the columns as they grow, and K twice. A complex pattern grows in another real form.
        parts, length = 1 + system.matrix.is_complex, self.sampled.length
        copies = (4 + 8 * parts) * system.nnz + self.shared_bytes + system.workers * self._scratch_bytes
        budget.hold(copies + system.n * (40 * parts + 12 * growth.entries + (24 + 12 * parts) * length))
        return self.construct(replace(check_recipe(system.n, "fsai"), growth=growth), thrifty_type(system.matrix))

    def construct(self, recipe: "Recipe", precision: np.dtype) -> "SubmatrixPreconditioner":
        """Compute K on this process's threads. `make_preconditioner` replaces this to have other ranks take part."""
        from ...operators.submatrix import SubmatrixPreconditioner

        system = self.system
        return SubmatrixPreconditioner.from_checked(system.matrix, recipe, precision, system.workers, quiet=True)
