"""`choose`: the next move, from the costs of the stages."""

import math
from enum import Enum, auto
from typing import NamedTuple

from ...constants import HORIZON, LEAST_STEPS, LONG_RUN_SHARE, OVERHEAD, OVERRUN, SHARE, SHORTCUT_WORK
from ..status import PRECONDITIONER_FAILURES, Status
from .costs import NO_OFFER, Offer, cost_of_staying, offer_of
from .ledger import Attempt, Forecast, Ledger, Progress
from .outlook import Outlook, outlook_of
from .reuse import most_steps_when_old, needs_new_structure, needs_new_values


class Action(Enum):
    ITERATE = auto()  # with the present M
    PROBE = auto()  # get a better forecast for a stage
    BUILD = auto()  # set up a stage, and make it the present one
    RENEW = auto()  # give the present M the new values of A
    KEEP = auto()  # end a trial solve, and keep the present M
    STOP = auto()  # none of the stages can mend the failure


class Move(NamedTuple):
    """What the plan is to do next. The last three fields are the grounds for it, which the plan records."""

    action: Action
    stage: int
    limit: float = math.inf  # iterations to the next checkpoint, or the work after which a probe or set-up is given up
    outlook: Outlook | None = None
    staying: float = math.inf  # the work that remains with the present stage
    moving: float = 0.0  # and with the new one


class _Situation(NamedTuple):
    """The arguments of `choose`, with the costs that follow from them."""

    forecasts: list[Forecast]
    ledger: Ledger
    progress: Progress
    outlook: Outlook
    staying: float  # the work that remains with the present stage
    offers: list[Offer]  # of the stages that may be taken now, the best first

    @property
    def best(self) -> Offer:
        return self.offers[0] if self.offers else NO_OFFER


def choose(forecasts: list[Forecast], ledger: Ledger, progress: Progress, n: int) -> Move:
    """The next move, for a system of n unknowns. Each rule in turn may answer, and the last always does."""
    situation = _situation(forecasts, ledger, progress, n)
    if progress.failure:
        return _after_failure(situation)
    # An M that has just been built has yet to show what it can do.
    is_untried = ledger.is_built and not (ledger.spent or progress.taken or ledger.is_first_stage)
    move = None if is_untried else _probe(situation) or _switch(situation)
    return move or _set_up_present(situation) or _iterate(situation)


def choose_against(work: float, rival: Forecast, spent_on_rival: float) -> Move:
    """The next move for a job outside the loop, whose own way (stage 0) has this much work left, against one rival."""
    ledger = Ledger(step_work=work, spent=work, renewed_rate=1, attempts={1: Attempt(spent_on_rival)})
    return choose([Forecast(), rival], ledger, Progress(digits=1, digits_left=1), 0)


def _situation(forecasts: list[Forecast], ledger: Ledger, progress: Progress, n: int) -> _Situation:
    """Price the present stage, and each other that may be taken."""
    present = forecasts[ledger.stage]
    present = present._replace(setup=0, step_work=ledger.step_work) if ledger.is_built else present
    outlook = outlook_of(forecasts, present, ledger, progress)
    staying = math.inf if progress.failure else cost_of_staying(present, outlook.rate, ledger, progress)
    # A stage that was left is tried again only once the present one has cost twice what was spent on it.
    spent = math.inf if progress.failure else ledger.spent + progress.taken * present.step_work * progress.weight
    others = [k for k in _other_stages(forecasts, ledger) if OVERRUN * ledger.attempt(k).spent <= spent]
    offers = [offer_of(k, forecasts[k], outlook, ledger, progress) for k in others]
    if min(progress.taken, outlook.rate * progress.digits_left) > LONG_RUN_SHARE * n and not progress.failure:
        # Rounding errors are delaying CG, so forecasts of cost fail. Take the stage that needs the fewest iterations.
        stronger = [offer for offer in offers if offer.rate < outlook.rate and not ledger.attempt(offer.stage).spent]
        offers, staying = sorted(stronger, key=lambda offer: offer.rate)[:1], math.inf
    return _Situation(forecasts, ledger, progress, outlook, staying, sorted(offers))


def _other_stages(forecasts: list[Forecast], ledger: Ledger) -> list[int]:
    """The stages beside the present one that have not failed for good."""
    return [k for k in range(len(forecasts)) if k != ledger.stage and ledger.attempt(k).spent < math.inf]


def _after_failure(situation: _Situation) -> Move:
    """Refresh an old M, or leave one that has broken down. Any other failure would be the same with every stage."""
    ledger, failure = situation.ledger, situation.progress.failure
    may_be_age = ledger.is_built and failure not in (Status.OUTSIDE_RANGE, Status.OUT_OF_MEMORY)
    move = _set_up_present(situation) if may_be_age else None
    if move is None and failure in PRECONDITIONER_FAILURES:
        move = _probe(situation) or _switch(situation)
    return move or Move(Action.STOP, ledger.stage)


def _probe(situation: _Situation) -> Move | None:
    """Make a probe that costs little beside what it could save."""
    forecasts, ledger, progress, outlook, staying, offers = situation
    if offers and not ledger.is_built and forecasts[ledger.stage].probe_work <= SHARE * staying:
        return Move(Action.PROBE, ledger.stage)
    if progress.is_trial and not outlook.rate:  # A trial first needs a rate for the others to beat.
        return None
    # If CG with Jacobi has not converged in its first few steps, it usually slows down later. So when a probe is
    # weighed, the work that remains with Jacobi is multiplied by its safety factor, `risk`.
    has_outlasted = ledger.is_first_stage and progress.taken > LEAST_STEPS
    at_worst = staying * (forecasts[ledger.stage].risk if has_outlasted else 1)
    # The cheapest probe comes first, since it may make the dearer ones needless.
    affordable = [offer.stage for offer in offers if forecasts[offer.stage].probe_work < SHARE * staying]
    for probe, k in sorted((forecasts[k].probe_work, k) for k in affordable):
        optimistic = offer_of(k, forecasts[k]._replace(setup=forecasts[k].least_setup), outlook, ledger, progress)
        saving = min(situation.best.pessimistic - optimistic.pessimistic, at_worst - optimistic.cost)
        if probe < SHARE * saving:
            return Move(Action.PROBE, k, saving)
    return None


def _switch(situation: _Situation) -> Move | None:
    """Switch to the cheapest other stage, if both its expected and its pessimistic cost are below those of staying."""
    forecasts, _, _, outlook, staying, offers = situation
    best = situation.best
    if _margin(situation) * best.cost >= staying or best.pessimistic >= staying * outlook.safety_factor:
        return None
    # The set-up is given up at twice the offer, or later if every alternative is dearer still.
    second = offers[1] if len(offers) > 1 else NO_OFFER
    limit = max(OVERRUN * best.cost, min(staying, second.pessimistic))
    if forecasts[best.stage].probe_work <= forecasts[best.stage].setup:  # The set-up would begin with it anyway.
        return Move(Action.PROBE, best.stage, limit)
    return Move(Action.BUILD, best.stage, limit, outlook, staying, best.cost)


def _margin(situation: _Situation) -> float:
    """How many times cheaper than staying the best offer has to be."""
    ledger, stage = situation.ledger, situation.best.stage
    if ledger.is_first_stage:  # It costs nothing to return to. A later stage is left only for what is safely better.
        return 1
    # A trial's random b may be harder than the caller's.
    return OVERRUN if situation.progress.is_trial else situation.forecasts[stage].risk


def _set_up_present(situation: _Situation) -> Move | None:
    """Build the present stage's M if there is none, or refresh it if it has grown too old."""
    forecasts, ledger, progress, outlook, *_ = situation
    known = forecasts[ledger.stage], ledger, progress, outlook.rate
    if not ledger.is_built or needs_new_structure(*known):
        return Move(Action.BUILD, ledger.stage, outlook=outlook)
    return Move(Action.RENEW, ledger.stage, outlook=outlook) if needs_new_values(*known) else None


def _iterate(situation: _Situation) -> Move:
    """Go on to the next checkpoint. Checkpoints grow rarer, so that they cost a fixed share of the solve."""
    forecasts, ledger, progress, *_ = situation
    if progress.is_trial and not _is_trial_worth_its_steps(situation):
        return Move(Action.KEEP, ledger.stage)
    if not _other_stages(forecasts, ledger) and not ledger.age:
        return Move(Action.ITERATE, ledger.stage)
    steps = max(LEAST_STEPS, SHARE * progress.taken, SHARE * OVERHEAD / ledger.step_work)
    if ledger.age:
        steps = min(steps, most_steps_when_old(progress) - progress.taken)
    return Move(Action.ITERATE, ledger.stage, steps)


def _is_trial_worth_its_steps(situation: _Situation) -> bool:
    """Whether a trial solve goes on. Its only use is to find a stall, from which a stronger stage could save."""
    forecasts, ledger, progress, outlook, staying, offers = situation
    present = forecasts[ledger.stage]
    stronger = [max(offer.pessimistic, OVERRUN * offer.cost) for offer in offers if offer.rate <= outlook.rate]
    is_exact = not present.rate and present.gain == math.inf
    if is_exact or not stronger:
        return False
    if present.gain == 1:  # Jacobi's rate often rises late, so its trial runs to the end.
        return True
    if outlook.rate:
        at_stake = staying * (outlook.safety_factor if progress.taken else HORIZON) - min(stronger)
    else:  # With nothing known of A, a solve is taken to cost as much as the set-up.
        at_stake = ledger.solves * present.setup
    return SHORTCUT_WORK + (progress.taken + LEAST_STEPS) * ledger.step_work < SHARE * at_stake
