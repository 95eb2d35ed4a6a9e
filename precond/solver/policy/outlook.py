"""How fast the present stage will converge from here on: by its forecast, its earlier solves, and CG's log."""

import math
from typing import NamedTuple

import numpy as np

from ...constants import GOOD_START, HORIZON, LEAST_STEPS, OPTIMISM, OVERHEAD
from ...kernels.cg import NORM, RHO
from ..lanczos import per_digit, ritz_range, trend
from .ledger import Forecast, Ledger, Progress


class Outlook(NamedTuple):
    """The iterations to expect for each digit that is left."""

    rate: float  # with the present stage
    jacobi_rate: float  # with Jacobi, from which the rates of the stages with a `gain` follow
    safety_factor: float  # by which both may well be too low


def outlook_of(forecasts: list[Forecast], present: Forecast, ledger: Ledger, progress: Progress) -> Outlook:
    """The outlook for the present stage: the larger of the rate that was promised and the one that CG's log shows."""
    jacobi_rate = max(ledger.jacobi_rate, *(each.rate * each.gain if each.gain < math.inf else 0 for each in forecasts))
    has_served = bool(ledger.renewed_rate)
    promised = (
        ledger.renewed_rate + ledger.age * ledger.drift if has_served else max(present.rate, jacobi_rate / present.gain)
    )
    # The promise is for the whole solve, so what has been taken comes off it.
    rate = max(promised * (progress.gained + progress.digits_left) - progress.taken, 0) / progress.digits_left
    safety_factor = 1.0 if has_served else OPTIMISM
    # An M that has served before is judged by its log only once it has taken as long as it did then.
    if progress.log is not None and len(progress.log) >= LEAST_STEPS and not (has_served and rate):
        observed, safety_factor = _observed_rate(progress.log, present, progress)
        rate = max(rate, observed)
    # An M of unknown gain is taken to save as many iterations as its steps cost more, and no more.
    gain = present.gain if present.gain < math.inf else present.step / min(each.step or math.inf for each in forecasts)
    return Outlook(rate, max(jacobi_rate, rate * gain), safety_factor)


def _observed_rate(log: np.ndarray, present: Forecast, progress: Progress) -> tuple[float, float]:
    """The rate that CG's log shows, and the safety factor on it."""
    norms, digits_left = log[:, NORM], progress.digits_left
    # For a good M, rᴴMr falls even while ‖r‖ still rises.
    rate = min(trend(norms), 2 * trend(log[:, RHO]))
    # A stall after a good start is mostly one isolated eigenvalue, which CG soon overcomes.
    began_well = GOOD_START * norms.min() < norms[-1] * 10 ** (progress.digits - digits_left)
    if present.gain == 1 and not began_well:
        rate = max(rate, _rate_by_ritz_values(log))
    # A stall says only that the end is not near, so the steps to come are capped at a multiple of those so far.
    cap = (OPTIMISM if began_well else HORIZON) * (progress.taken + OVERHEAD / present.step) / digits_left
    # However near the end seems, the last digit may take as long as all before it.
    floor = progress.taken / max(digits_left, 1)
    return max(min(rate, cap), floor), OPTIMISM if rate < cap else HORIZON


def _rate_by_ritz_values(log: np.ndarray) -> float:
    """CG's bound on the rate, from the Ritz values. If the least is still falling, it is taken to fall as far again.

    Jacobi's residual falls fast at first on any system, while the Ritz values tell of what is to come.
    """
    least, largest = ritz_range(log)
    fall = ritz_range(log[: len(log) // 2 + 1])[0] / least
    return per_digit(largest / least) * min(fall, OPTIMISM)
