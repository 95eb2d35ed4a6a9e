"""What the policy is told: forecasts, progress, and the ledger of what has been spent. All are plain values.

Work is in the unit of `constants`, and a rate is a number of iterations for each decimal digit: higher is slower.
"""

import math
from collections.abc import Mapping
from types import MappingProxyType
from typing import NamedTuple

import numpy as np

from ...constants import BLOCK_SHARE, FADING
from ..status import Status


class Forecast(NamedTuple):
    """What a stage expects to cost.

    A stage tells its speed in one of three ways:

    - With a `gain`, it needs that many times fewer iterations than Jacobi, however hard A is.
    - With a `rate`, it needs that many iterations for a digit on any A, as multigrid does.
    - With neither, it claims to be exact and to need a single step. Only a factorisation may leave out both.

    Jacobi has a gain of 1 and a rate as well. That rate is the policy's first estimate of how hard A is.
    A stage that gives neither `setup` nor `probe_work` is never chosen.
    """

    setup: float = math.inf  # work; infinite until a probe has told it
    renewal: float = 0.0  # the work to take new values on the same pattern
    step_work: float = 0.0  # of one iteration
    rate: float = 0.0  # a lower bound on its iterations for each digit
    gain: float = math.inf  # Jacobi's iterations over this stage's; 1 for Jacobi itself
    risk: float = 1.0  # its mean cost over this forecast, counting the times that it does badly
    probe_work: float = math.inf  # to get a better forecast; infinite if there is none to get
    least_setup: float = 0.0  # the lowest that such a probe could show


class Progress(NamedTuple):
    """How a solve stands at a checkpoint."""

    digits: float  # that it had to gain at its start
    digits_left: float
    columns: int = 1  # that have not ended
    pending: int = 0  # right-hand sides that wait for later batches
    maxiter: float = math.inf
    failure: Status | None = None  # of the present M
    # The rest is about the present M.
    width: int = 1  # columns when it was taken up
    taken: int = 0  # iterations
    gained: float = 0.0  # digits
    log: np.ndarray | None = None  # CG's, since its last restart
    is_trial: bool = False  # x is not wanted: the solve only measures M, for the solves that the ledger expects

    @property
    def weight(self) -> float:
        """The work of a step, in steps on a single column."""
        return block_weight(self.width)

    def with_new_M(self) -> "Progress":
        """The same solve, before a new M has taken a step."""
        return self._replace(failure=None, width=self.columns, taken=0, gained=0.0, log=None)


def block_weight(columns: int) -> float:
    """The work of solving for this many columns together, in single solves."""
    return max(1, BLOCK_SHARE * columns)


class Attempt(NamedTuple):
    """What is remembered of a stage that was left, or whose set-up was given up."""

    spent: float = 0.0  # work; infinite if the stage must not be tried again
    rate: float = 0.0  # a pessimistic estimate of the one that it had


_NO_ATTEMPT = Attempt()


class Ledger(NamedTuple):
    """What has been spent and seen, over all solves with one `Plan`. A rate is zero until it has been seen."""

    stage: int = 0  # the number of the present one
    step_work: float = 0.0  # of one iteration; zero until M is built
    spent: float = 0.0  # on this stage's iterations
    attempts: Mapping[int, Attempt] = MappingProxyType({})  # by the other stages' numbers
    jacobi_rate: float = 0.0  # a lower bound on it, from the stages that were left. It measures how hard A is.
    solves: float = 0.0  # that are expected after this one: as many again as there have been, unless the caller says
    updates: int = 0  # of A, likewise
    # The rest serves `reuse`.
    built_rate: float = 0.0  # when M was built
    renewed_rate: float = 0.0  # when M last had the present A's values
    age: int = 0  # updates of A since then
    drift: float = 0.0  # by which each of them raises the rate
    lost_to_values: float = 0.0  # the work of the extra iterations that M's old values have cost
    lost_to_structure: float = 0.0  # and its old pattern or hierarchy
    is_renewed: bool = False  # M has had new values on its old structure

    @property
    def is_built(self) -> bool:
        """Whether the current stage's preconditioner has been built."""
        return self.step_work > 0

    @property
    def is_first_stage(self) -> bool:
        """Whether the current stage is the first in the plan's list, which is usually Jacobi."""
        return self.stage == 0

    def attempt(self, stage: int) -> Attempt:
        """What has been spent on that stage in vain, which is nothing if it has not been tried."""
        return self.attempts.get(stage, _NO_ATTEMPT)

    def after_run(self, progress: Progress, rate: float) -> "Ledger":
        """The ledger with the iterations that a solve has taken with the present M, at this rate."""
        if not progress.taken:
            return self
        work = self.step_work * progress.weight
        ledger = self._replace(spent=self.spent + progress.taken * work)
        if self.age:
            slower = max(rate - self.renewed_rate, 0) if self.renewed_rate else 0
            lost = self.lost_to_values + slower * progress.gained * work
            ledger = ledger._replace(drift=slower / self.age, lost_to_values=lost)
        else:
            built = self.built_rate if self.is_renewed and self.built_rate else rate
            ledger = ledger._replace(built_rate=built, renewed_rate=rate)
        older = max(ledger.renewed_rate - ledger.built_rate, 0)
        return ledger._replace(lost_to_structure=self.lost_to_structure + older * progress.gained * work)

    def after_attempt(self, stage: int, spent: float, rate: float = 0.0) -> "Ledger":
        """The ledger with work that was spent on a stage in vain."""
        earlier = self.attempt(stage)
        return self._replace(attempts={**self.attempts, stage: Attempt(earlier.spent + spent, rate)})

    def after_build(self, stage: int, step_work: float) -> "Ledger":
        """The ledger for a new M of this stage. It keeps what is known of A and of the other stages."""
        drift = self.drift if stage == self.stage else 0
        return Ledger(stage, step_work, 0.0, self.attempts, self.jacobi_rate, self.solves, self.updates, drift=drift)

    def after_renewal(self, step_work: float, was_tried: bool) -> "Ledger":
        """The ledger for an M with new values.

        If the old values were not even tried, the drift fades, so that they get a turn should A have come to rest.
        """
        drift = self.drift if was_tried else self.drift * FADING
        return self._replace(step_work=step_work, age=0, drift=drift, lost_to_values=0, is_renewed=True)
