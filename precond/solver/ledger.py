"""What the policy is told: forecasts, progress, and the ledger of what has been spent. All are plain values."""

import math
from collections.abc import Mapping
from types import MappingProxyType
from typing import NamedTuple

import numpy as np

from ..constants import BLOCK_SHARE, FADING
from .verifier import Status


class Forecast(NamedTuple):
    """What a stage expects to cost. The set-up is infinite until a probe has told it."""

    setup: float = math.inf
    renewal: float = 0.0  # for new values on the same pattern
    step: float = 0.0  # the work of an iteration
    rate: float = 0.0  # iterations for a decimal digit, at the least
    gain: float = math.inf  # Jacobi's iterations over this stage's, if they grow as Jacobi's do
    risk: float = 1.0  # its mean cost over this forecast, with the times that it fails
    probe: float = math.inf  # the work for a better forecast
    least: float = 0.0  # the least set-up that this could show


class Progress(NamedTuple):
    """A batch at a checkpoint."""

    digits: float  # that it had to gain at its start
    lacking: float
    running: int = 1  # columns
    pending: int = 0  # in later batches
    taken: int = 0  # iterations with the present M
    gained: float = 0.0  # digits with it
    log: np.ndarray = np.empty((0, 0))  # of its present run
    fault: Status | None = None  # of M, which another may avoid
    is_trial: bool = False  # Its x is not wanted. Only the solves that the ledger expects count.

    @property
    def weight(self) -> float:
        """In single solves."""
        return max(1, BLOCK_SHARE * self.running)


class Trial(NamedTuple):
    """A stage that was left, or whose set-up was given up."""

    spent: float = 0.0
    rate: float = 0.0  # that it may well have had


class Ledger(NamedTuple):
    """A rate is zero until it has been seen."""

    stage: int = 0
    step: float = 0.0  # the work of an iteration; zero until M is built
    spent: float = 0.0  # on this stage
    built_rate: float = 0.0  # when M was new
    renewed_rate: float = 0.0  # when its values were
    age: int = 0  # updates of A since then
    drift: float = 0.0  # by which each of them raises the rate
    lost_to_values: float = 0.0
    lost_to_structure: float = 0.0
    is_renewed: bool = False
    trials: Mapping[int, Trial] = MappingProxyType({})
    hardness: float = 0.0  # Jacobi's rate, at the least
    solves: float = 0.0  # as many again are expected
    updates: int = 0  # likewise

    def after_run(self, progress: Progress, rate: float) -> "Ledger":
        """With the iterations that a batch has taken with the present M, at this rate."""
        if not progress.taken:
            return self
        work = self.step * progress.weight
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

    def after_trial(self, stage: int, spent: float, rate: float = 0.0) -> "Ledger":
        earlier = self.trials.get(stage, Trial())
        return self._replace(trials={**self.trials, stage: Trial(earlier.spent + spent, rate)})

    def after_build(self, stage: int, step: float) -> "Ledger":
        drift = self.drift if stage == self.stage else 0
        return Ledger(
            stage,
            step,
            drift=drift,
            trials=self.trials,
            hardness=self.hardness,
            solves=self.solves,
            updates=self.updates,
        )

    def after_renewal(self, step: float, was_tried: bool) -> "Ledger":
        """An old M that is never tried cannot show that A has come to rest, so its drift fades."""
        drift = self.drift if was_tried else self.drift * FADING
        return self._replace(step=step, age=0, drift=drift, lost_to_values=0, is_renewed=True)
