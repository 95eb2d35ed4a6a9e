"""What the plan needs of a method that it may choose."""

from abc import ABC, abstractmethod
from typing import Any

from ..operators.budget import Budget
from .correction import Correction
from .policy import Forecast
from .status import Status


class Stage(ABC):
    """A method for one matrix, before its set-up: it forecasts its cost, and builds its `Correction` when told to."""

    name: str
    shared_bytes = 0.0  # that it needs before it can be probed, and that other stages use too
    kept_bytes = 0.0  # that its probes have left behind

    def forecast(self) -> Forecast:
        """Its cost, from A's sizes and the probes made so far. It must be cheap. A stage with no rival needs none."""
        return Forecast(setup=0, step_work=1)

    @abstractmethod
    def build(self, budget: Budget) -> Correction:
        """Do the set-up. Announce work and memory to the budget beforehand, which raises OverBudgetError."""

    def probe(self, budget: Budget) -> None:
        """Measure something about A, such as the fill of an ordering, that makes this stage's forecast more exact.

        The policy calls this when it judges `Forecast.probe_work` worth spending. Afterwards `probe_work` must be the
        cost of the next probe, or infinity if there is none; otherwise the policy would call this again.
        """
        raise NotImplementedError

    def can_mend(self, failure: Status, failed: Correction | None) -> bool:
        """Whether, as a fallback, it is worth building after that correction has failed in this way."""
        return True

    def adopt(self, M: Any) -> Correction:
        """The correction with an M that this kind of stage has built, perhaps for an earlier matrix."""
        raise NotImplementedError

    def renew(self, M: Any, budget: Budget) -> Correction:
        """The correction with a copy of M that has the present values. M may be in a user's hands, and is unchanged."""
        return self.build(budget)
