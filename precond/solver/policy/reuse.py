"""Whether to keep an M after A has been updated.

An old M costs extra iterations. It is *renewed* (given new values on its old structure), or built anew, once those have
cost as much as that would. Such a rule never spends more than twice the least that was possible.
"""

from ...constants import BLOCK_SHARE, LEAST_STEPS, OLD_M_SHARE
from .ledger import Forecast, Ledger, Progress


def needs_new_values(forecast: Forecast, ledger: Ledger, progress: Progress, rate: float) -> bool:
    """Whether M's values are old, and have failed, or have lost and are about to lose as much as a renewal costs."""
    if not ledger.age:
        return False
    if progress.failure or progress.taken >= most_steps_when_old(progress):
        return True
    slower = max(rate - (ledger.renewed_rate or forecast.rate), 0)
    loss = ledger.lost_to_values + slower * _work_per_unit_rate(ledger, progress)
    return loss + LEAST_STEPS * ledger.step_work >= forecast.renewal


def needs_new_structure(forecast: Forecast, ledger: Ledger, progress: Progress, rate: float) -> bool:
    """Whether M's pattern or hierarchy has lost as much as it costs to build M anew."""
    if ledger.age:  # A renewal is due in any case, or not at all, so only the difference counts.
        is_lost = ledger.lost_to_structure > forecast.setup - forecast.renewal > 0
        return is_lost and needs_new_values(forecast, ledger, progress, rate)
    if not ledger.is_renewed:
        return False
    loss = ledger.lost_to_structure + (rate - (ledger.built_rate or forecast.rate)) * _work_per_unit_rate(
        ledger, progress
    )
    return bool(progress.failure) or loss > forecast.setup > forecast.renewal


def most_steps_when_old(progress: Progress) -> float:
    """The iterations that an old M may take in one solve. The rest of maxiter is kept for a new one."""
    return OLD_M_SHARE * progress.maxiter


def _work_per_unit_rate(ledger: Ledger, progress: Progress) -> float:
    """What one more iteration for each digit would cost, over the rest of this call."""
    digits = progress.weight * progress.digits_left + BLOCK_SHARE * progress.pending * progress.digits
    return digits * ledger.step_work
