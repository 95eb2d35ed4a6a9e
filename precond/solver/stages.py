"""The preconditioners that `solve` chooses among. Each has a name, forecasts its cost, and builds itself.

Costs are counted in the unit of `operators.rates`.
"""

import copy
import math
from abc import ABC, abstractmethod
from dataclasses import replace
from functools import cached_property
from typing import Any, ClassVar, NamedTuple

import numpy as np

from ..inputs.sparse import golden_sample
from ..kernels import adaptive
from ..operators import Preconditioner, multilevel
from ..operators.budget import Budget
from ..operators.direct import Analysis, DirectPreconditioner, Factorisation, analyse
from ..operators.jacobi import JacobiPreconditioner
from ..operators.nullspace import NullSpace
from ..operators.rates import RATES
from ..operators.submatrix import SubmatrixPreconditioner
from ..submatrix.columns.adaptive import STRENGTHS, Growth
from ..submatrix.factor import check_recipe, thrifty_type
from .equations import System

_CROSSINGS, _GAMBLE = 5, 4
LAYOUT_WORK = 1e6  # Python's share of starting CG with a new M, and of judging it once


class Outlook(NamedTuple):
    digits: float  # that a solve has to gain
    jacobi_iterations: float  # that it would take


class Forecast(NamedTuple):
    setup: float
    renewal: float  # for new values on the same pattern
    solve: float


class Stage(ABC):
    method: ClassVar[str]  # the value of `method=` that forces it
    first_look: ClassVar[int]  # iterations before it is first judged
    name: str  # for the user; unlike the key, it may gain a detail once it is built

    def __init__(self, system: System) -> None:
        self.system, self.key = system, self.name
        self.plain_iteration = system.plain_iteration

    @abstractmethod
    def least(self) -> float:
        """A lower bound on a set-up and a solve, from sizes alone."""

    @abstractmethod
    def forecast(self, outlook: Outlook) -> Forecast:
        """It may probe the matrix."""

    @abstractmethod
    def build(self, budget: Budget) -> Preconditioner:
        """Raises OverBudgetError as soon as it knows."""

    def gain(self) -> float:
        """Jacobi's iterations over this stage's, at the least."""
        return 1.0

    def risk(self) -> float:
        """Its mean cost over its forecast, with the times that it fails and another stage must be built too."""
        return 1.0

    def probes_further(self, spare: float, memory: float | None) -> bool:
        """Improve the forecast, if that costs no more than this. Returns whether it did."""
        return False

    def needs_longer(self, taken: int, spent: float) -> bool:
        """Whether it is too early to judge it, though its first look has passed."""
        return False

    def improves_on(self, other: "Stage") -> bool:
        """False if it cannot be better than a stage that is doing badly."""
        return not isinstance(other, Direct)

    def renew(self, M: Preconditioner, budget: Budget) -> Preconditioner:
        """M for the system's new values. The old one may be in a user's hands, and stays as it is."""
        return copy.copy(M).update(self.system.matrix)


class Jacobi(Stage):
    method, name, first_look = "jacobi", "Jacobi", 12

    def least(self) -> float:
        return LAYOUT_WORK

    def expected_iterations(self, digits: float, worth_probing: float) -> float:
        """By the probes. The graph is searched only if a solve might cost more than worth_probing."""
        # CG gains a digit in 1.15 √κ iterations, unless the lowest eigenvalue stands alone...
        by_spectrum = 1.15 * digits * math.sqrt(2 / max(self.system.smoothest, 1e-16))
        # To find out by iterating costs a first look, so a set-up of a few times that is the better gamble. Not so
        # if the couplings are mostly positive, as a mass matrix's are.
        unseen = _GAMBLE * (self.first_look + LAYOUT_WORK / self.plain_iteration) if self.system.smoothest < 1 else 0
        if by_spectrum * self.plain_iteration + LAYOUT_WORK < worth_probing:
            return unseen
        # ...which it does not on a mesh. There an iteration reaches one edge on, and a crossing gains two digits.
        # Bending, which the user's near-null space points to, is slower still.
        expected = min(by_spectrum, self.system.graph.depth * digits / 2) * (1 if self.system.B is None else 2)
        return max(expected, unseen)

    def needs_longer(self, taken: int, spent: float) -> bool:
        """In a small world a stall is mostly one eigenvalue that stands alone, and is over after a few crossings."""
        work = self.plain_iteration
        if not taken or spent > _CROSSINGS * math.log2(self.system.n) * work:
            return False
        depth = self.system.graph.depth
        return depth <= math.log2(self.system.n) and spent < _CROSSINGS * depth * work

    def forecast(self, outlook: Outlook) -> Forecast:
        return Forecast(LAYOUT_WORK, LAYOUT_WORK, outlook.jacobi_iterations * self.plain_iteration)

    def build(self, budget: Budget) -> Preconditioner:
        return JacobiPreconditioner(1 / self.system.diagonal, self.system.workers)


class Factor(Stage):
    """The triangular submatrix factor on an adaptive pattern, in single precision."""

    method, first_look = "factor", 30  # After a restart, the residual first rises.
    _SAMPLE = 32

    def __init__(self, system: System, strength: int) -> None:
        self.name, self.strength = f"adaptive (strength {strength})", strength
        super().__init__(system)
        self._sampled: tuple[float, float, float] | None = None

    @property
    def growth(self) -> Growth:
        """Far short of the full pattern, which would be a direct solve."""
        growth = STRENGTHS[self.strength]
        return growth._replace(entries=min(growth.entries, self.system.n // 4))

    def improves_on(self, other: Stage) -> bool:
        return super().improves_on(other) and not (isinstance(other, Factor) and other.strength > self.strength)

    def risk(self) -> float:
        return 2.0

    def least(self) -> float:
        return 2 * LAYOUT_WORK + 250 * 2**self.strength * self.system.n

    def least_solve(self, outlook: Outlook) -> float:
        """Without a sample: each entry of a column may at best save three times the iterations that are left."""
        return outlook.jacobi_iterations / (1 + 3 * self.growth.entries) * self.system.iteration_work(6 * self.system.n)

    def sample(self) -> tuple[float, float, float]:
        """Grow a few columns. Returns their mean length and multiply-adds, and the log of Kaporin's number gained."""
        if self._sampled is None:
            real, growth = self.system.graph.real, self.growth
            columns = golden_sample(real.n, self._SAMPLE)
            room = len(columns) * (growth.entries + 1)
            lengths, rows, values = np.empty(len(columns), np.int32), np.empty(room, np.int32), np.empty(room)
            work = adaptive.new_candidates(real.n, growth.entries)
            stored, spent = adaptive.adaptive_columns(real.rows, columns, growth.min_gain, work, lengths, rows, values)
            shrinkage = values[lengths.cumsum() - lengths] ** 2 * real.csr.data[real.upper[columns]]
            kaporin = float(np.log(np.where(shrinkage > 1, shrinkage, 1)).mean())
            self._sampled = stored / len(columns), spent / len(columns), kaporin
        return self._sampled

    def gain(self) -> float:
        length, _, kaporin = self.sample()
        return 1 + RATES["adaptive_gain"](length, kaporin)

    def forecast(self, outlook: Outlook) -> Forecast:
        (length, spent, _), n = self.sample(), self.system.n
        setup = RATES["adaptive_setup"](n, self.system.nnz, length, spent)
        iteration = self.system.iteration_work(n * (4 + 2 * length))
        return Forecast(setup, setup / 3, outlook.jacobi_iterations / self.gain() * iteration)

    def build(self, budget: Budget) -> Preconditioner:
        system = self.system
        budget.hold(12 * system.nnz + system.n * (40 + 12 * self.growth.entries + 36 * self.sample()[0]))
        recipe, matrix = replace(check_recipe(system.n, "cholesky"), growth=self.growth), system.owned()
        return SubmatrixPreconditioner.from_checked(matrix, recipe, thrifty_type(matrix), system.workers, quiet=True)


class Multilevel(Stage):
    method, name, first_look = "multilevel", "multilevel", 10

    _PACE = RATES["iteration"].rates[1]  # Its set-up counts in passes over A, and gains nothing from tiles.

    def least(self) -> float:
        return 20 * LAYOUT_WORK + 100 * self.system.entries

    @cached_property
    def _typical(self) -> tuple[float, float, float]:
        return multilevel.expected_work(self.system.matrix, self.system.B)

    def forecast(self, outlook: Outlook) -> Forecast:
        setup, cycle, iterations = self._typical
        solve = iterations * outlook.digits * self.system.iteration_work(2 / 3 * cycle)  # in single precision
        setup *= self._PACE
        return Forecast(setup + LAYOUT_WORK, 2 / 3 * setup, solve)  # A renewal keeps the interpolations.

    def risk(self) -> float:
        """A solid may lock, as a nearly incompressible one does. Then even its submatrices are ill-conditioned."""
        return 3.0 if self.system.B is not None and Factor(self.system, 2).sample()[2] > math.log(2) else 1.0

    def gain(self) -> float:
        """Its smoother's, or that of crossing the graph in a few cycles rather than edge by edge."""
        return max(8.0, self.system.graph.depth / 2)

    def build(self, budget: Budget) -> Preconditioner:
        system = self.system
        return multilevel.MultilevelPreconditioner.from_checked(
            system.matrix, system.B, system.blocksize, system.workers, Budget(budget.work / self._PACE, budget.memory)
        )

    def renew(self, M: Any, budget: Budget) -> Preconditioner:
        return copy.copy(M).renew(self.system.matrix, budget)


class Direct(Stage):
    method, name, first_look = "direct", "direct", 4

    def __init__(self, system: System) -> None:
        super().__init__(system)
        self.analysis: Analysis | None = None

    def least(self) -> float:
        return self.system.graph.least.total

    def forecast(self, outlook: Outlook) -> Forecast:
        cost = self.system.graph.expected() if self.analysis is None else self.analysis.cost
        setup = cost.factor + cost.solve + (cost.analysis if self.analysis is None else 0)
        return Forecast(setup, cost.factor + cost.solve, cost.solve + self.plain_iteration)

    def risk(self) -> float:
        """The search's estimate of the fill is too low more often than too high, on the graphs where it matters."""
        return 1.0 if self.system.graph.ordered or self.system.graph.is_banded else 1.25

    def probes_further(self, spare: float, memory: float | None) -> bool:
        """An ordering tells the cost exactly. The search is far too gloomy about a graph that is like a tree."""
        graph = self.system.graph
        if graph.ordered or not 0 < graph.expected().analysis < spare:
            return False
        self.analysis = analyse(graph, self.system.workers, Budget(2 * spare, memory))
        graph.ordered = self.analysis.cost
        return True

    def build(self, budget: Budget) -> Preconditioner:
        graph, workers = self.system.graph, self.system.workers
        self.analysis = self.analysis or analyse(graph, workers, budget)
        budget.hold(self.analysis.cost.nbytes)
        graph.own()
        factorisation = Factorisation(graph, workers, budget, self.analysis)
        self.name, self.analysis = f"direct ({factorisation.analysis.name})", None
        if factorisation.is_singular and self.system.null is None:
            self.system.null = NullSpace(self.system.matrix)
        return DirectPreconditioner.of(factorisation)

    def renew(self, M: Any, budget: Budget) -> Preconditioner:
        self.analysis = M.factorisation.analysis_for(self.system.graph)
        return self.build(budget)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"analysis": None}


class Given(Stage):
    """The user's M."""

    method, name, first_look = "given", "the given M", 12

    def __init__(self, system: System, M: Any) -> None:
        super().__init__(system)
        self.M = M

    def least(self) -> float:
        return 0.0

    def forecast(self, outlook: Outlook) -> Forecast:
        return Forecast(0, 0, outlook.jacobi_iterations * self.plain_iteration)

    def gain(self) -> float:
        return 1.0 if isinstance(self.M, JacobiPreconditioner) else 4.0

    def build(self, budget: Budget) -> Preconditioner:
        return self.M


def all_stages(system: System) -> list[Stage]:
    """The weakest comes first."""
    return [Jacobi(system), *(Factor(system, strength) for strength in STRENGTHS), Multilevel(system), Direct(system)]
