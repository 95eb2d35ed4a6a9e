"""The stages of one matrix, and the correction in use. A plan carries out the policy's moves, and outlasts a solve."""

import math
from collections.abc import Iterable, Sequence
from typing import Any, Self

from ..constants import COST_MODELS
from ..errors import InputError, NotPositiveDefiniteError, TooLargeError
from ..operators.budget import Budget, OverBudgetError, OverMemoryError
from .correction import Correction, Form
from .iterate import Run
from .memory import Allowance, LimitedAllowance
from .policy import Action, Forecast, Ledger, Move, Progress, block_weight, choose
from .stage import Stage
from .status import Status

CHOOSING = ("auto", "iterative")  # the values of `method` that let the policy choose
_ITERATE, _BUILD = Move(Action.ITERATE, 0), Move(Action.BUILD, 0)
_KEPT = "kept from the last solve"


class Plan:
    """Supplies the loop with corrections.

    The policy weighs the `stages`, and a solve starts with the first. When it finds none that could mend a failure,
    the `fallbacks` are built in their order: each is surer than the last, and stays in use from then on.
    """

    def __init__(
        self,
        stages: Sequence[Stage],
        n: int,
        entries: int,
        method: str = "given",
        max_memory: float | None = None,
        fallbacks: Iterable[Stage] = (),
    ) -> None:
        """A has n rows, and a product with it reads this many entries."""
        self.stages, self.n, self.entries, self.method, self.max_memory = stages, n, entries, method, max_memory
        self.fallbacks = iter(fallbacks)
        self.ledger = Ledger()
        self.correction: Correction | None = None
        self.names: list[str] = []  # of the stages that this call has used
        self.notes: list[str] = []  # why it took or left each
        self.shortage = ""  # why a fallback could not be built, if memory was lacking
        self._memory = Allowance() if max_memory is None else LimitedAllowance(max_memory, stages, entries)
        self._surcharge: float | None = None  # see `expect_foreign_solves`
        self._grounds_for_keeping = _KEPT
        self._forecasts: list[Forecast] | None = None

    # What front ends say.

    def expect(self, solves: float) -> None:
        """Say how many solves will follow the next one. Otherwise as many again are expected as there have been."""
        self.ledger = self.ledger._replace(solves=solves)

    def expect_foreign_solves(self, solves: float, surcharge: float) -> None:
        """Say that M is for another library's loop, which adds this work to each step. Our solve is then a trial."""
        self._surcharge, self._forecasts = surcharge, None
        self.expect(solves)

    def begin_call(self) -> None:
        """Start new lists of `names` and `notes`."""
        self.names, self.notes = [], []

    def count_solves(self, calls: int, columns: int = 1) -> None:
        """Record calls that have ended, each with this many right-hand sides."""
        self.expect(self.ledger.solves + calls * block_weight(columns))

    def admits_block(self, is_complex: bool, wants_block: bool) -> bool:
        """Announce the vectors of the next batch. Returns whether it is a block, which needs more memory."""
        return self._memory.take_form(Form(is_complex, wants_block), self.ledger.stage, self.correction).is_block

    def following(self, earlier: "Plan", is_alike: bool) -> Self:
        """Go on from the plan of an earlier matrix. Its M and its evidence hold only if the patterns are alike."""
        ledger = earlier.ledger._replace(updates=earlier.ledger.updates + 1, age=earlier.ledger.age + 1)
        if is_alike and earlier.correction is not None:
            self._adopt(earlier.correction.M, earlier.correction.name, ledger)
        else:
            self.ledger = Ledger(solves=ledger.solves, updates=ledger.updates)
        return self

    def adopt(
        self, stage: str, M: Any, name: str, *, counts: tuple[float, int, int] | None = None, grounds: str = _KEPT
    ) -> None:
        """Take over an M that the named stage has built elsewhere. `counts` are its solves, updates and age."""
        names, (solves, updates, age) = [each.name for each in self.stages], counts or (self.ledger.solves, 0, 0)
        if stage in names:
            self._adopt(M, name, Ledger(names.index(stage), solves=solves, updates=updates, age=age))
            self._grounds_for_keeping = grounds

    def _adopt(self, M: Any, name: str, ledger: Ledger) -> None:
        self.correction = self.stages[ledger.stage].adopt(M)
        self.correction.name, self.ledger = name, ledger._replace(step_work=self.correction.work)

    # What the loop asks.

    def prepare_correction(self, progress: Progress) -> tuple[Correction | None, float]:
        """Probe and build as the policy says. Returns the correction to use, and its steps to the next checkpoint.

        The correction is None if nothing can mend the failure, or if a trial has shown enough.
        Raises NotPositiveDefiniteError if a set-up finds A indefinite, and no fallback can take it.
        """
        progress = progress if self._surcharge is None else progress._replace(is_trial=True)
        while True:
            move, used = self._move(progress), self.correction
            if move.action is Action.ITERATE:
                return self.in_use(), move.limit
            if move.action is Action.KEEP:
                return None, 0
            if move.action is Action.STOP:
                self._build_fallback(progress.failure)
                if self.correction is used:
                    return None, 0
            else:
                self._carry_out_or_fall_back(move, progress)
            if self.correction is not used:
                progress = progress.with_new_M()

    def _move(self, progress: Progress) -> Move:
        """The policy's move. With a single stage and a new M there is nothing to weigh, so no forecast is made."""
        if len(self.stages) == 1 and not (
            self.ledger.age or self.ledger.is_renewed or progress.failure or progress.is_trial
        ):
            return _ITERATE if self.ledger.is_built else _BUILD
        return choose(self.forecasts, self.ledger, progress, self.n)

    def end_batch(self, run: Run) -> None:
        """Enter in the ledger the run with which a batch has ended."""
        if run.steps and run.correction is self.correction:
            progress = Progress(run.digits, 0, width=run.width, taken=run.steps, gained=run.digits)
            self.ledger = self.ledger.after_run(progress, run.steps / max(run.digits, 1))

    def in_use(self) -> Correction:
        """The present correction, which is built if nothing has needed it yet."""
        if self.correction is None:
            self._attempt(Move(Action.BUILD, self.ledger.stage), Progress(0, 0))
        assert self.correction is not None
        if self.names[-1:] != [self.correction.name]:
            self.names.append(self.correction.name)
            self.notes = self.notes or [f"{self.correction.name}: {self._grounds_for_keeping}"]
        return self.correction

    @property
    def forecasts(self) -> list[Forecast]:
        """The stages' forecasts. They are asked for again after each probe or set-up."""
        if self._forecasts is None:
            own, extra = [stage.forecast() for stage in self.stages], self._surcharge
            self._forecasts = [each._replace(step_work=each.step_work + extra) for each in own] if extra else own
        return self._forecasts

    # Carrying out a move.

    def _carry_out_or_fall_back(self, move: Move, progress: Progress) -> None:
        """Carry out the move. If it finds A indefinite, build a fallback, or raise if there is none."""
        try:
            self.carry_out(move, progress)
        except NotPositiveDefiniteError:
            self.notes.append(f"{self.stages[move.stage].name}: given up, since A is not positive definite")
            used = self.correction
            self._build_fallback(Status.INDEFINITE_MATRIX)
            if self.correction is used:
                raise

    def carry_out(self, move: Move, progress: Progress) -> None:
        """Probe, build or renew. A stage that exceeds its budget goes into the ledger, so the policy avoids it."""
        try:
            self._attempt_making_room(move, progress)
        except (OverBudgetError, MemoryError, ImportError) as error:
            self._give_up(move, error, progress)
        self._forecasts = None

    def _attempt_making_room(self, move: Move, progress: Progress) -> None:
        """Carry out the move. If a new preconditioner fits in memory only without the current one, free that first."""
        try:
            return self._attempt(move, progress)
        except OverMemoryError as error:
            if move.action is Action.PROBE or not 0 < error.shortfall <= self._memory.held(self.correction):
                raise
        # This is outside the handler, whose traceback would keep the arrays of the first attempt alive.
        assert self.correction is not None
        self.correction.release()
        self.correction = None
        return self._attempt(move._replace(action=Action.BUILD), progress)

    def _attempt(self, move: Move, progress: Progress) -> None:
        budget = self._memory.budget(move.limit, move.stage, self.correction)
        if move.action is Action.PROBE:
            self.stages[move.stage].probe(budget)
        elif move.action is Action.RENEW:
            self._renew(move, progress, budget)
        else:
            self._build(move, progress, budget)

    def _build(self, move: Move, progress: Progress, budget: Budget) -> None:
        correction, ledger = self._memory.admitted(move.stage, self.stages[move.stage].build(budget)), self.ledger
        if move.stage != ledger.stage:
            grounds, ledger = self._grounds_for_leaving(move, progress), self._ledger_on_leaving(move, progress)
            if progress.failure:
                cause = "memory ran out" if progress.failure is Status.OUT_OF_MEMORY else "it broke down"
                self.notes.append(f"{self.names[-1]}: left, since {cause}")
        elif ledger.is_built:
            grounds = "built anew, since A has moved far"
        elif self.method in CHOOSING and ledger.is_first_stage:
            grounds = "no other stage was expected to save its own set-up"
        else:
            grounds = "it was asked for"
        self._take(correction, ledger.after_build(move.stage, correction.work + (self._surcharge or 0)), grounds)

    def _renew(self, move: Move, progress: Progress, budget: Budget) -> None:
        assert self.correction is not None
        assert move.outlook is not None
        try:
            correction = self._memory.admitted(move.stage, self.stages[move.stage].renew(self.correction.M, budget))
        except InputError as error:
            if type(error) is not InputError:
                raise
            return self._build(move, progress, budget)  # The old structure cannot take the new matrix.
        ledger = self.ledger.after_run(progress, move.outlook.rate).after_renewal(correction.work, progress.taken > 0)
        return self._take(correction, ledger, "renewed, since its old values cost more than that")

    def _take(self, correction: Correction, ledger: Ledger, grounds: str) -> None:
        self.correction, self.ledger = correction, ledger
        self.notes.append(f"{correction.name}: {grounds}")

    def _ledger_on_leaving(self, move: Move, progress: Progress) -> Ledger:
        """The ledger with what the present stage has cost and shown."""
        rate, jacobi_rate, safety_factor = move.outlook or (0, 0, 0)
        shown, ledger = self.ledger.renewed_rate or safety_factor * rate, self.ledger.after_run(progress, rate)
        if ledger.is_built:
            ledger = ledger.after_attempt(ledger.stage, math.inf if progress.failure else ledger.spent, shown)
        return ledger._replace(jacobi_rate=jacobi_rate)

    def _grounds_for_leaving(self, move: Move, progress: Progress) -> str:
        present = self.stages[self.ledger.stage].name
        if move.staying == math.inf:
            return f"{present} would not finish"
        evidence = "over the solves so far" if self.ledger.solves and not progress.is_trial else "by the probes of A"
        if progress.taken:
            evidence = f"after {progress.taken} {'trial ' * progress.is_trial}iterations"
        product = COST_MODELS["iteration"](self.entries)
        return (
            f"{evidence}, {present} would take the work of {move.staying / product:,.0f} "
            f"products with A or more, and this about {move.moving / product:,.0f}"
        )

    def _give_up(self, move: Move, error: BaseException, progress: Progress) -> None:
        """Enter a failed probe or set-up in the ledger. If the stage was the only one allowed, raise."""
        cause = "memory ran out" if isinstance(error, MemoryError) else str(error)
        if move.stage == self.ledger.stage and (self.method not in CHOOSING or self.ledger.is_first_stage):
            if not isinstance(error, OverMemoryError):
                raise error
            raise TooLargeError(
                f"method={self.method!r} is refused, since {cause}; raise max_memory, or let solve choose"
            ) from None
        self.notes.append(f"{self.stages[move.stage].name}: given up, since {cause}")
        spent = move.limit if type(error) is OverBudgetError else math.inf
        self.ledger = self.ledger.after_attempt(move.stage, spent)
        if move.stage == self.ledger.stage:  # The present M cannot be renewed, so all starts again from the first.
            self.correction, self.ledger = None, self.ledger.after_build(0, 0)
        elif self.correction is None and self.ledger.is_built:  # The old M was freed, and the new set-up has failed.
            self.ledger = self.ledger.after_build(self.ledger.stage, 0)

    def _build_fallback(self, failure: Status | None) -> None:
        """Switch for good to the next fallback that could succeed after this failure, such as an LU.

        If none can be built, the current correction stays as it is.
        """
        assert failure is not None
        try:
            for stage in self.fallbacks if failure is not Status.OUT_OF_MEMORY else ():
                if not stage.can_mend(failure, self.correction):
                    continue
                try:
                    correction = stage.build(Budget(memory=self.max_memory))
                except NotPositiveDefiniteError:
                    continue
                self.stages, self._forecasts, self._memory = [stage], None, Allowance()
                self._take(correction, Ledger(0, correction.work), "the stages before it could not finish")
                return
        except (OverMemoryError, MemoryError) as error:  # A later fallback would need no less.
            self.shortage = str(error) if isinstance(error, OverMemoryError) else "memory ran out"
            self.fallbacks = iter(())
