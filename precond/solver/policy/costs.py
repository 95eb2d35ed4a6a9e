"""The work that remains: for this solve, and for the solves and updates that are expected after it."""

import math
from typing import NamedTuple

from ...constants import BLOCK_SHARE
from .ledger import Forecast, Ledger, Progress
from .outlook import Outlook


class Offer(NamedTuple):
    """The cost of moving to another stage, set-up included. Offers sort by their pessimistic cost."""

    pessimistic: float  # with the safety factor on A's hardness, and the stage's risk
    cost: float
    rate: float
    stage: int


NO_OFFER = Offer(math.inf, math.inf, math.inf, -1)


def cost_of_staying(present: Forecast, rate: float, ledger: Ledger, progress: Progress) -> float:
    """The work that remains with the present stage, whose M may be renewed if it is old."""
    # Later solves go at the mean rate of a whole solve, and not at the rate of this one's end.
    steps, digits = progress.taken + rate * progress.digits_left, progress.gained + progress.digits_left
    mean = ledger.renewed_rate or steps / digits
    renewing = present.renewal + _work(present, mean, mean, ledger, progress) if ledger.age else math.inf
    return min(_work(present, rate, mean, ledger, progress), renewing)


def offer_of(stage: int, forecast: Forecast, outlook: Outlook, ledger: Ledger, progress: Progress) -> Offer:
    """The work that remains with another stage. Its rate is the worst of what is forecast, seen and inferred."""
    seen = ledger.attempt(stage).rate
    inferred = outlook.jacobi_rate / forecast.gain
    rate = max(forecast.rate, seen, inferred)
    pessimistic_rate = max(rate, outlook.safety_factor * inferred)
    cost = _work(forecast, rate, rate, ledger, progress)
    worse = cost if pessimistic_rate == rate else _work(forecast, pessimistic_rate, pessimistic_rate, ledger, progress)
    return Offer(forecast.risk * worse, cost, rate, stage)


def _work(forecast: Forecast, rate: float, later_rate: float, ledger: Ledger, progress: Progress) -> float:
    """Set-up, renewals and iterations, with this solve at one rate and the later ones at another."""
    if forecast.setup == math.inf:
        return math.inf
    later_solves = BLOCK_SHARE * progress.pending + ledger.solves
    own = 0 if progress.is_trial else progress.weight * max(rate * progress.digits_left, 1)
    iterations = own + later_solves * max(later_rate * progress.digits, 1)
    return forecast.setup + ledger.updates * forecast.renewal + iterations * forecast.step_work
