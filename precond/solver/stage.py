"""What the solver needs of a preconditioner that it may choose."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, NamedTuple

from ..operators.budget import Budget
from ..operators.nullspace import Apply, NullSpace
from .cg import Krylov
from .ledger import Forecast


class Form(NamedTuple):
    """Of the vectors that M is applied to."""

    is_complex: bool = False
    is_block: bool = False


class Iteration(NamedTuple):
    """An M, ready to run on one matrix."""

    name: str
    M: Any
    work: float  # of one step
    cg: Krylov | None  # None if M solves exactly, so that it only needs refinement
    is_local: bool = True  # It has no coarse levels, and so is slow to meet smooth errors.
    inverse: Apply | None = None  # M on the range, if it solves exactly
    null: NullSpace | None = None  # that its set-up has found
    is_factorisation: bool = False  # of this matrix, so x must be as good as a direct solve's
    nbytes: Callable[[Form], float] = lambda form: 0  # of M, and of what applying it takes


class Stage(ABC):
    name: str
    shared_bytes = 0.0  # that it needs before it can be probed, and that other stages use too
    kept_bytes = 0.0  # that its probes have left behind

    @abstractmethod
    def forecast(self) -> Forecast:
        """From sizes, and the probes that have been made. It must be cheap."""

    @abstractmethod
    def build(self, budget: Budget) -> Iteration:
        """Raises OverBudgetError as soon as it knows."""

    def probe(self, budget: Budget) -> None:
        """Make the probe that the forecast has priced."""
        raise NotImplementedError

    def adopt(self, M: Any) -> Iteration:
        """An M that this kind of stage has built for an earlier matrix."""
        raise NotImplementedError

    def renew(self, M: Any, budget: Budget) -> Iteration:
        """For the new values. The old M may be in a user's hands, and stays as it is."""
        return self.build(budget)
