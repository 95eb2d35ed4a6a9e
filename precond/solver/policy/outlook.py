"""How fast the present stage will converge from here on: by its forecast, its earlier solves, and CG's log."""

import math
from typing import NamedTuple

import numpy as np

from ...constants import GOOD_START, HORIZON, LEAST_STEPS, OVERHEAD, SAFETY_FACTOR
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
    jacobi_rate = max(ledger.jacobi_rate, *(each.rate for each in forecasts if each.gain == 1), 0)
    if ledger.renewed_rate:  # This M has served before. Its log counts only once it has taken as long as it did then.
        rate, safety_factor = ledger.renewed_rate + ledger.age * ledger.drift, 1.0
        heeds_log = progress.taken >= rate * (progress.gained + progress.digits_left)
    else:
        rate, safety_factor, heeds_log = max(present.rate, jacobi_rate / present.gain), SAFETY_FACTOR, True
    if heeds_log and progress.log is not None and len(progress.log) >= LEAST_STEPS:
        observed, safety_factor = _observed_rate(progress.log, present, progress)
        rate = max(rate, observed)
    # An M of unknown gain is taken to save as many iterations as its steps cost more, and no more.
    cheapest_step = min(each.step_work or math.inf for each in forecasts)
    gain = present.gain if present.gain < math.inf else present.step_work / cheapest_step
    return Outlook(rate, max(jacobi_rate, rate * gain), safety_factor)


def _trend_of(log: np.ndarray) -> float:
    """The iterations for a digit, of late. For a good M, rᴴMr falls even while ‖r‖ still rises."""
    return min(trend(log[:, NORM]), 2 * trend(log[:, RHO]))


def _observed_rate(log: np.ndarray, present: Forecast, progress: Progress) -> tuple[float, float]:
    """The rate that CG's log shows, and the safety factor on it."""
    norms = log[:, NORM]
    rate = _trend_of(log)
    # A stall after a good start is mostly one isolated eigenvalue, which CG soon overcomes.
    began_well = GOOD_START * norms.min() < norms[-1] * 10 ** (progress.digits - progress.digits_left)
    # A stall says only that the end is not near, so the steps to come are capped at a multiple of those so far.
    so_far = progress.taken + OVERHEAD / present.step_work
    cap = (SAFETY_FACTOR if began_well else HORIZON) * so_far / progress.digits_left
    if rate < cap:
        # While only the rough part of the error goes, the rate doubles with the steps. Expect it to once more.
        is_slowing = len(log) >= 2 * LEAST_STEPS and rate > 1.5 * _trend_of(log[: len(log) // 2])
        return rate * (1 + is_slowing), SAFETY_FACTOR
    least, largest = ritz_range(log)  # The spectrum that CG has seen so far may show that the end is further still.
    return cap if began_well else max(cap, min(per_digit(largest / least), rate)), HORIZON
