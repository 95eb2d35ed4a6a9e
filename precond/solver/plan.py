"""The stages of one matrix and the M in use. A plan carries out the policy's moves, and outlasts a solve."""

import math
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any, Self

from ..constants import RATES
from ..errors import InputError, TooLargeError
from ..operators.budget import Budget, OverBudgetError, OverMemoryError
from .ledger import Forecast, Ledger, Progress
from .memory import Allowance, LimitedAllowance
from .policy import Action, Move
from .stage import Form, Iteration, Stage
from .verifier import Status


class Plan:
    def __init__(self, stages: Sequence[Stage], entries: int, method: str, max_memory: float | None) -> None:
        """The first stage is where it starts. A has this many entries."""
        self.stages, self.entries, self.method, self.max_memory = stages, entries, method, max_memory
        self.ledger = Ledger()
        self.surcharge = 0.0  # what another library's loop adds to the work of each step
        self.iteration: Iteration | None = None
        self._memory = Allowance() if max_memory is None else LimitedAllowance(max_memory, stages, entries)
        self.names: list[str] = []  # of the stages in this call
        self.notes: list[str] = []

    @cached_property
    def forecasts(self) -> list[Forecast]:
        forecasts = [stage.forecast() for stage in self.stages]
        return [each._replace(step=each.step + self.surcharge) for each in forecasts] if self.surcharge else forecasts

    def begin_call(self) -> None:
        self.names, self.notes = [], []

    def end_call(self, weight: float) -> None:
        self.ledger = self.ledger._replace(solves=self.ledger.solves + weight)

    def end_batch(self, progress: Progress) -> None:
        self.ledger = self.ledger.after_run(progress, progress.taken / max(progress.gained, 1))

    def take_form(self, is_complex: bool, may_be_block: bool) -> bool:
        """Whether the next batch is a block."""
        return self._memory.take_form(Form(is_complex, may_be_block), self.ledger.stage, self.iteration).is_block

    def in_use(self) -> Iteration:
        """The present M, which is built if nothing has needed it yet."""
        if self.iteration is None:
            self._attempt(Move(Action.BUILD, self.ledger.stage), Progress(0, 0))
        assert self.iteration is not None
        if self.names[-1:] != [self.iteration.name]:
            self.names.append(self.iteration.name)
            self.notes = self.notes or [f"{self.iteration.name}: kept from the last solve"]
        return self.iteration

    def carry_out(self, move: Move, progress: Progress, let_go: Callable[[], None] = lambda: None) -> None:
        """A stage that cannot be had goes into the ledger, and the policy chooses again.

        One that only lacks the room of the present M takes its place, once the caller has let go of that too.
        """
        try:
            if not self._fits_beside(move, progress):
                self.iteration = None
                let_go()
                self._attempt(move._replace(action=Action.BUILD), progress)
        except (OverBudgetError, MemoryError, ImportError) as error:
            self._give_up(move, error, progress)
        vars(self).pop("forecasts", None)

    def _fits_beside(self, move: Move, progress: Progress) -> bool:
        try:
            self._attempt(move, progress)
        except OverMemoryError as error:
            if move.action is Action.PROBE or not 0 < error.lacking <= self._memory.held(self.iteration):
                raise
            return False
        return True

    def _attempt(self, move: Move, progress: Progress) -> None:
        budget = self._memory.budget(move.limit, move.stage, self.iteration)
        if move.action is Action.PROBE:
            self.stages[move.stage].probe(budget)
        elif move.action is Action.RENEW:
            self._renew(move, progress, budget)
        else:
            self._build(move, progress, budget)

    def _build(self, move: Move, progress: Progress, budget: Budget) -> None:
        iteration, ledger = self._memory.admitted(move.stage, self.stages[move.stage].build(budget)), self.ledger
        if move.stage != ledger.stage:
            grounds = self._grounds(move, progress)
            rate, hardness, doubt = move.outlook or (0, 0, 0)
            shown, ledger = ledger.renewed_rate or doubt * rate, ledger.after_run(progress, rate)
            if progress.fault:
                cause = "memory ran out" if progress.fault is Status.OUT_OF_MEMORY else "it broke down"
                self.notes.append(f"{self.names[-1]}: left, since {cause}")
            if ledger.step:
                ledger = ledger.after_trial(ledger.stage, math.inf if progress.fault else ledger.spent, shown)
            ledger = ledger._replace(hardness=hardness)
        elif ledger.step:
            grounds = "built anew, since A has moved far"
        else:
            grounds = (
                "nothing promised to pay for its set-up"
                if self.method in FREE and not ledger.stage
                else "it was asked for"
            )
        self._take(iteration, ledger.after_build(move.stage, iteration.work + self.surcharge), grounds)

    def _renew(self, move: Move, progress: Progress, budget: Budget) -> None:
        assert self.iteration is not None
        assert move.outlook is not None
        try:
            iteration = self._memory.admitted(move.stage, self.stages[move.stage].renew(self.iteration.M, budget))
        except InputError as error:
            if type(error) is not InputError:
                raise
            return self._build(move, progress, budget)  # The old structure cannot take the new matrix.
        ledger = self.ledger.after_run(progress, move.outlook.rate).after_renewal(iteration.work, progress.taken > 0)
        return self._take(iteration, ledger, "renewed, since its old values cost more than that")

    def _take(self, iteration: Iteration, ledger: Ledger, grounds: str) -> None:
        self.iteration, self.ledger = iteration, ledger
        self.notes.append(f"{iteration.name}: {grounds}")

    def _give_up(self, move: Move, error: BaseException, progress: Progress) -> None:
        cause = "memory ran out" if isinstance(error, MemoryError) else str(error)
        if move.stage == self.ledger.stage and (self.method not in FREE or not move.stage):
            if not isinstance(error, OverMemoryError):
                raise error
            raise TooLargeError(
                f"method={self.method!r} is refused, since {cause}; raise max_memory, or let solve choose"
            ) from None
        self.notes.append(f"{self.stages[move.stage].name}: given up, since {cause}")
        spent = move.limit if type(error) is OverBudgetError else math.inf
        self.ledger = self.ledger.after_trial(move.stage, spent)
        if move.stage == self.ledger.stage:  # It cannot be renewed, so all starts again from the first.
            self.iteration, self.ledger = None, self.ledger.after_build(0, 0)
        elif self.iteration is None and self.ledger.step:  # Its M has made room in vain.
            self.ledger = self.ledger.after_build(self.ledger.stage, 0)

    def _grounds(self, move: Move, progress: Progress) -> str:
        if move.staying == math.inf:
            return f"{self.stages[self.ledger.stage].name} would not finish"
        evidence = "over the solves so far" if self.ledger.solves and not progress.is_trial else "by the probes of A"
        if progress.taken:
            evidence = f"after {progress.taken} {'trial ' * progress.is_trial}iterations"
        product = RATES["iteration"](self.entries)
        return (
            f"{evidence}, {self.stages[self.ledger.stage].name} would take the work of {move.staying / product:,.0f} "
            f"products with A or more, and this about {move.moving / product:,.0f}"
        )

    def following(self, earlier: "Plan", is_alike: bool) -> Self:
        """Go on from the plan of an earlier matrix. Only on a like pattern do its M and its evidence still hold."""
        ledger = earlier.ledger._replace(updates=earlier.ledger.updates + 1, age=earlier.ledger.age + 1)
        if is_alike and earlier.iteration is not None:
            self.adopt(earlier.iteration.M, earlier.iteration.name, ledger)
        else:
            self.ledger = Ledger(solves=ledger.solves, updates=ledger.updates)
        return self

    def adopt(self, M: Any, name: str, ledger: Ledger) -> None:
        """Take over an M that the ledger's stage once built."""
        self.iteration = self.stages[ledger.stage].adopt(M)._replace(name=name)
        self.ledger = ledger._replace(step=self.iteration.work)


FREE = ("auto", "iterative")  # the methods that let the policy choose
