"""The stages that a solve could move to, ranked by what each would cost from here."""

import math
from collections.abc import Iterator
from typing import NamedTuple

from ..operators.budget import OverBudgetError
from .equations import System
from .stages import Factor, Forecast, Jacobi, Outlook, Stage, all_stages

# A residual that shows no end is taken to need this many times the iterations so far. So a set-up that proves
# needless costs at most that many times what was spent, and waiting for one that is needed adds a small part.
HORIZON = 16
OPTIMISM = 3  # a trend falls short by about this much, since the easy part of the error goes first
_OVERRUN = 2  # a set-up is given up past the cost of doing without it, and past this many times its forecast
_PROBING = 1 / 3  # of the cheapest way known, which a better probe may cost


class Look(NamedTuple):
    """A run with the present stage, at a pause."""

    taken: int
    projected: float  # iterations to come by the residual's trend, or infinite
    remaining: float  # the same within the horizon, and with what else is known
    work: float  # of an iteration
    digits: float  # that the solve had to gain at its start
    running: float  # right-hand sides, in single solves
    pending: float
    solves: float  # of earlier calls: as many again are expected
    updates: int  # likewise
    spent: float  # on this stage in earlier runs
    usual: float  # the mean of those runs for one right-hand side, or NaN

    @property
    def whole(self) -> float:
        return (self.taken + self.remaining) * self.work

    @property
    def in_this_call(self) -> float:
        return self.remaining * self.work * self.running + self.whole * self.pending

    @property
    def staying(self) -> float:
        return self.in_this_call + self.solves * (self.whole if math.isnan(self.usual) else self.usual)

    @property
    def doubt(self) -> float:
        """How many times as hard as it seems the system may well be."""
        if not self.taken and not math.isnan(self.usual):
            return 1
        return OPTIMISM if self.projected <= self.remaining else HORIZON


class Offer(NamedTuple):
    stage: Stage
    forecast: Forecast
    cost: float
    allowance: float  # for its set-up


class Candidates:
    def __init__(self, system: System, method: str, max_memory: float | None) -> None:
        self.method, self.max_memory = method, max_memory
        self.excluded: set[str] = set()  # those that were left, and those that cannot be built
        self.wasted: dict[str, float] = {}  # by each one's last set-up that was given up
        self.jacobi_iterations = 0.0
        self.margin = 0.0  # by which the best other stage cost more than staying, at the last look
        self.take_system(system)

    def take_system(self, system: System) -> None:
        self.system = system
        self.stages = [
            stage
            for stage in all_stages(system)
            if self.method in ("auto", stage.method) or (self.method == "iterative" and stage.method != "direct")
        ]

    @property
    def first(self) -> Stage:
        """A factor starts at the strength that is `SubmatrixPreconditioner`'s default."""
        return self.stages[self.method == "factor"]

    def least(self) -> float:
        return min((stage.least() for stage in self.stages[1:]), default=math.inf)

    def offers(self, present: Stage, look: Look) -> Iterator[Offer]:
        """The stages to try, best first. There are none while the best would not yet pay."""
        # Far past where exact arithmetic would have ended, CG is losing its way, whatever the costs say.
        staying = math.inf if min(look.taken, look.remaining) > self.system.n / 5 else look.staying
        spent = look.spent + look.taken * look.work * look.running
        open_ = [
            stage
            for stage in self.stages
            if not (stage is present or stage.method == "jacobi" or stage.key in self.excluded)
            and stage.improves_on(present)
            and spent >= _OVERRUN * self.wasted.get(stage.key, 0)
        ]
        self.margin = max(min((stage.least() for stage in open_), default=0) - staying, 0)
        if self.margin or not open_ or present.needs_longer(look.taken, spent):
            return
        seen = present.gain() * (1.5 * look.taken + look.remaining)  # A restart loses what CG has learnt.
        self.jacobi_iterations = seen if isinstance(present, Jacobi) else max(self.jacobi_iterations, seen)
        ranked = self._ranked(open_, look, staying)
        spare = _PROBING * min([staying, *(likely for likely, _ in ranked)])
        if any(self._probes_further(stage, spare) for stage in open_ if stage.least() < spare):
            ranked = self._ranked(open_, look, staying)
        if ranked and ranked[0][1].cost < staying:  # The winner's forecast is made sure of, where it can be.
            runner_up = ranked[1][0] if len(ranked) > 1 else math.inf
            if self._probes_further(ranked[0][1].stage, runner_up):
                ranked = self._ranked(open_, look, staying)
        for rank, (_, offer) in enumerate(ranked):
            if offer.cost >= staying:
                self.margin = max(min(other.cost for _, other in ranked) - staying, 0)
                return
            without = min([staying, *(likely for likely, _ in ranked[rank + 1 :])])
            yield offer._replace(allowance=max(offer.allowance, without * (offer.stage.key not in self.wasted)))

    def _probes_further(self, stage: Stage, spare: float) -> bool:
        try:
            return stage.probes_further(spare, self.max_memory)
        except (OverBudgetError, MemoryError):
            return False

    def _ranked(self, stages: list[Stage], look: Look, staying: float) -> list[tuple[float, Offer]]:
        """By each one's cost if the system is as hard as it may well be. Only a factor's depends on that."""
        ranked, best = [], OPTIMISM * staying
        outlook, count = Outlook(look.digits, self.jacobi_iterations), look.running + look.pending + look.solves
        # Factors come last, from the weakest up, since a forecast costs a sample of their columns.
        floor = 0.0
        for stage in sorted(stages, key=lambda stage: (stage.method == "factor", stage.method != "direct")):
            if stage.least() >= best:
                continue
            doubt, risk = 1.0, stage.risk()
            if isinstance(stage, Factor):
                doubt, risk = look.doubt, risk * (2 if self.method == "auto" else 1)  # A factorisation cannot stall.
                if (max(stage.least(), floor) + doubt * count * stage.least_solve(outlook)) * risk >= best:
                    continue
            forecast = stage.forecast(outlook)
            once = max(forecast.setup, self.wasted.get(stage.key, 0)) + look.updates * forecast.renewal
            solving = count * forecast.solve
            likely = (once + solving * doubt) * risk
            ranked.append((likely, Offer(stage, forecast, once + solving, _OVERRUN * (once + solving))))
            best = min(best, likely)
            floor = 1.5 * forecast.setup * (stage.method == "factor")  # The next is twice as long.
        return sorted(ranked, key=lambda pair: pair[0])
