"""The choice of stage: stay with the present one until the work that remains pays for another's set-up.

`choose` is a pure function, and knows no stage by name or type. Work is counted and no clock is read, so a choice is
the same on every run and for any number of threads.
"""

import math
from enum import Enum, auto
from typing import NamedTuple

from ..constants import BLOCK_SHARE, GOOD_START, HORIZON, LEAST_STEPS, OPTIMISM, OVERHEAD, OVERRUN, SHARE, SMALL
from ..kernels.cg import NORM, RHO
from .lanczos import per_digit, ritz_range, trend
from .ledger import Forecast, Ledger, Progress, Trial


class Action(Enum):
    ITERATE = auto()
    PROBE = auto()
    BUILD = auto()
    RENEW = auto()
    KEEP = auto()  # the present M, and end a trial
    STOP = auto()


class Move(NamedTuple):
    action: Action
    stage: int
    limit: float = math.inf  # iterations to the next checkpoint, or work for a set-up
    outlook: "Outlook | None" = None
    staying: float = math.inf  # the costs behind a move to another stage
    moving: float = 0.0


class Outlook(NamedTuple):
    rate: float  # the present stage's iterations for each digit to come
    hardness: float  # Jacobi's
    doubt: float  # how many times as many they may well be


class _Offer(NamedTuple):
    likely: float  # the cost if A is as hard as it may well be, with the stage's risk
    cost: float
    rate: float
    stage: int


_UNTRIED, _NO_OFFER = Trial(), _Offer(math.inf, math.inf, math.inf, -1)


def choose(forecasts: list[Forecast], ledger: Ledger, progress: Progress, n: int) -> Move:
    """The next move, for a system of n unknowns."""
    stage, is_built = ledger.stage, bool(ledger.step)
    present = forecasts[stage]._replace(setup=0, step=ledger.step) if is_built else forecasts[stage]
    outlook = _outlook(forecasts, present, ledger, progress)
    staying = math.inf if progress.fault else _staying(present, outlook.rate, ledger, progress)

    # A stage that was left is tried again only once the present one has lost more.
    spent = math.inf if progress.fault else ledger.spent + progress.taken * present.step * progress.weight
    losses = {k: ledger.trials.get(k, _UNTRIED).spent for k in range(len(forecasts)) if k != stage}
    others = [k for k, loss in losses.items() if loss < math.inf]
    offers = [_offer(k, forecasts[k], outlook, ledger, progress) for k in others if OVERRUN * losses[k] <= spent]
    # Far past where exact arithmetic would have ended, CG is losing its way. Only the strongest M helps.
    if min(progress.taken, outlook.rate * progress.lacking) > SHARE * n and not progress.fault:
        stronger = [offer for offer in offers if offer.rate < outlook.rate and not losses[offer.stage]]
        offers, staying = sorted(stronger, key=lambda offer: offer.rate)[:1], math.inf
    first, second, *_ = *sorted(offers), _NO_OFFER, _NO_OFFER

    if offers and not is_built and present.probe <= SHARE * staying:
        return Move(Action.PROBE, stage)
    # The cheapest probe comes first, since it may make the dearer ones needless. A trial first needs a rate to beat.
    rivals = offers if outlook.rate or not progress.is_trial else []
    for probe, k in sorted((forecasts[k].probe, k) for *_, k in rivals if forecasts[k].probe < SHARE * staying):
        hope = _offer(k, forecasts[k]._replace(setup=forecasts[k].least), outlook, ledger, progress)
        if probe < SHARE * (at_stake := min(first.likely - hope.likely, staying - hope.cost)):
            return Move(Action.PROBE, k, at_stake)
    # The first stage costs nothing to return to. A later one is given up only for what is safely better.
    is_wary = losses.get(first.stage) or (stage and progress.is_trial)
    margin = OVERRUN if is_wary else forecasts[first.stage].risk if stage else 1
    is_better = margin * first.cost < staying and first.likely < staying * outlook.doubt
    if is_better and not (stage and is_built and _is_new(ledger, progress)):
        allowance = max(OVERRUN * first.cost, min(staying, second.likely))
        return Move(Action.BUILD, first.stage, allowance, outlook, staying, first.cost)
    if progress.fault:
        return Move(Action.STOP, stage)
    if not is_built:
        return Move(Action.BUILD, stage, outlook=outlook)
    if remedy := _remedy(forecasts[stage], ledger, progress, outlook.rate):
        return Move(remedy, stage, outlook=outlook)
    if progress.is_trial and not _is_worth_trying(forecasts[stage], outlook, staying, offers, ledger, progress):
        return Move(Action.KEEP, stage)
    if not others and not ledger.age:
        return Move(Action.ITERATE, stage)
    return Move(Action.ITERATE, stage, max(LEAST_STEPS, SHARE * progress.taken, SHARE * OVERHEAD / present.step))


def _is_worth_trying(
    built: Forecast, outlook: Outlook, staying: float, offers: list[_Offer], ledger: Ledger, progress: Progress
) -> bool:
    """Whether a trial goes on. It is a probe for a stall, from which only a stronger stage could save the caller."""
    stronger = [max(offer.likely, OVERRUN * offer.cost) for offer in offers if offer.rate <= outlook.rate]
    is_exact = not built.rate and built.gain == math.inf
    if is_exact or not stronger:
        return False
    if built.gain == 1:  # Jacobi's rate often rises late, so its trial runs to the end.
        return True
    if outlook.rate:
        at_stake = staying * (outlook.doubt if progress.taken else HORIZON) - min(stronger)
    else:  # With nothing known of A, a solve is taken to cost as much as the set-up.
        at_stake = ledger.solves * built.setup
    return SMALL + (progress.taken + LEAST_STEPS) * ledger.step < SHARE * at_stake


def _is_new(ledger: Ledger, progress: Progress) -> bool:
    """Whether the present M has yet to show what it can do."""
    return not (ledger.spent or progress.taken or progress.fault)


def _staying(present: Forecast, rate: float, ledger: Ledger, progress: Progress) -> float:
    """An old M may be renewed. Later solves go at the mean rate of a whole solve, not at that of this one's end."""
    mean = ledger.renewed_rate or (progress.taken + rate * progress.lacking) / (progress.gained + progress.lacking)
    renewing = present.renewal + _cost(present, mean, mean, ledger, progress) if ledger.age else math.inf
    return min(_cost(present, rate, mean, ledger, progress), renewing)


def _cost(forecast: Forecast, rate: float, later_rate: float, ledger: Ledger, progress: Progress) -> float:
    """Of this batch and all that is expected to follow, at so many iterations for a digit."""
    later = BLOCK_SHARE * progress.pending + ledger.solves
    own = 0 if progress.is_trial else progress.weight * max(rate * progress.lacking, 1)
    iterations = own + later * max(later_rate * progress.digits, 1)
    return forecast.setup + ledger.updates * forecast.renewal + iterations * forecast.step


def _offer(stage: int, forecast: Forecast, outlook: Outlook, ledger: Ledger, progress: Progress) -> _Offer:
    seen = ledger.trials.get(stage, _UNTRIED).rate
    inferred = 0 if seen and forecast.gain == 1 else outlook.hardness / forecast.gain
    rate = max(forecast.rate, seen, inferred)
    gloomy = max(rate, outlook.doubt * inferred)
    likely = forecast.risk * _cost(forecast, gloomy, gloomy, ledger, progress)
    return _Offer(likely, _cost(forecast, rate, rate, ledger, progress), rate, stage)


def _outlook(forecasts: list[Forecast], present: Forecast, ledger: Ledger, progress: Progress) -> Outlook:
    hardness = max(ledger.hardness, *(each.rate * each.gain if each.gain < math.inf else 0 for each in forecasts))
    lacking, known = progress.lacking, ledger.renewed_rate + ledger.age * ledger.drift
    promised = known if ledger.renewed_rate else max(present.rate, hardness / present.gain)
    rate = max(promised * (progress.gained + lacking) - progress.taken, 0) / lacking
    doubt = 1 if ledger.renewed_rate else OPTIMISM
    # An M that has served before is judged only once it has taken as long as it did then.
    if len(progress.log) >= LEAST_STEPS and not (ledger.renewed_rate and rate):
        seen, doubt = _observed(present, progress)
        rate = max(rate, seen)
    # An M of unknown gain is taken to earn the cost of its steps, and no more.
    gain = present.gain if present.gain < math.inf else present.step / min(each.step or math.inf for each in forecasts)
    return Outlook(rate, max(hardness, rate * gain), doubt)


def _observed(present: Forecast, progress: Progress) -> tuple[float, int]:
    """The rate that the run's log shows, and the doubt about it."""
    log, norms, lacking = progress.log, progress.log[:, NORM], progress.lacking
    # For a good M, r·Mr falls even while ‖r‖ still rises.
    seen = min(trend(norms), 2 * trend(log[:, RHO]))
    # A stall after a good start is mostly one isolated eigenvalue, which CG soon overcomes.
    began_well = GOOD_START * norms.min() < norms[-1] * 10 ** (progress.digits - lacking)
    if present.gain == 1 and not began_well:
        # Jacobi's residual falls fast at first on any system, while the Ritz values tell of what is to come.
        least, largest = ritz_range(log)
        fall = ritz_range(log[: len(log) // 2 + 1])[0] / least
        seen = max(seen, per_digit(largest / least) * min(fall, OPTIMISM))
    horizon = (OPTIMISM if began_well else HORIZON) * (progress.taken + OVERHEAD / present.step) / lacking
    # Rent or buy: however near the end seems, a digit may take as long as all before it.
    return max(min(seen, horizon), progress.taken / max(lacking, 1)), OPTIMISM if seen < horizon else HORIZON


def _remedy(forecast: Forecast, ledger: Ledger, progress: Progress, rate: float) -> Action | None:
    """Rent or buy: M is renewed, or built anew, once what its age has lost and is about to lose pays for that."""
    work = (progress.weight * progress.lacking + BLOCK_SHARE * progress.pending * progress.digits) * ledger.step
    if not ledger.age:
        loss = ledger.lost_to_structure + (rate - (ledger.built_rate or forecast.rate)) * work
        return Action.BUILD if ledger.is_renewed and loss > forecast.setup > forecast.renewal else None
    loss = ledger.lost_to_values + max(rate - (ledger.renewed_rate or forecast.rate), 0) * work
    if loss + LEAST_STEPS * ledger.step < forecast.renewal:
        return None
    return Action.BUILD if ledger.lost_to_structure > forecast.setup - forecast.renewal > 0 else Action.RENEW
