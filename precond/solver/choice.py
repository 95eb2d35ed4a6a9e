"""The choice of stage: stay with the present one until the work that remains pays for another's set-up.

The evidence is what the probes promise, and then the convergence that is observed. Work is counted and no clock is
read, so the result is the same on every run and for any number of threads.
"""

import math
from typing import Any, NamedTuple

from ..errors import InputError, NotPositiveDefiniteError, TooLargeError
from ..kernels import cg
from ..operators.budget import Budget, OverBudgetError, OverMemoryError
from ..operators.rates import RATES
from ..operators.submatrix import SubmatrixPreconditioner
from ..submatrix.factor import check_recipe, thrifty_type
from .batch import Batch
from .candidates import HORIZON, OPTIMISM, Candidates, Look, Offer
from .equations import System
from .iteration import Iteration
from .stages import LAYOUT_WORK, Forecast, Given, Jacobi, Outlook, Stage
from .stopping import BREAKDOWNS, INDEFINITE
from .upkeep import Upkeep

METHODS = ("auto", "iterative", "jacobi", "factor", "multilevel", "direct")

_BLOCK_SHARE = 0.4  # of a single solve's work, for each column of a block
_MOST_REFINEMENTS = 300  # of a factorisation, unless the residual's trend promises an end
_LATEST_TILES = 60  # iterations
_CALM = 1 / 3  # of the margin by which a stage with an end in sight leads: it may spend that before the next look
_OWN_FAULTS = (BREAKDOWNS[cg.INDEFINITE_PRECONDITIONER], BREAKDOWNS[cg.OVERFLOWED])
_NOT_DEFINITE = (INDEFINITE, "breakdown: A is not positive definite")


class _Left(NamedTuple):
    """A stage that was left, and the work that it seemed to have before it."""

    stage: Stage
    remaining: float
    iteration: Iteration | None = None


class Choice:
    """The stage in use and its preconditioner. It lasts over a Solver's solves and updates."""

    def __init__(self, system: System, method: str, max_memory: float | None, M: Any = None) -> None:
        self.system, self.method, self.max_memory = system, method, max_memory
        self.is_free = method in ("auto", "iterative")
        self.is_fixed = M is not None and getattr(M, "chosen_by", None) is None
        self.candidates = Candidates(system, method, max_memory)
        self.stage = self.candidates.first if M is None else Given(system, M)
        self.iteration: Iteration | None = None
        self.upkeep = Upkeep(Forecast(0, 0, 0))
        self.solves, self.updates = 0.0, 0
        self.names: list[str] = []  # of the stages in this call
        self.notes: list[str] = []
        self._before: _Left | None = None
        self._on_trial_against: _Left | None = None

    @property
    def is_exact(self) -> bool:
        return self.iteration is not None and self.iteration.is_exact

    def begin_call(self) -> None:
        self.names, self.notes = [], []

    def end_call(self, columns: int) -> None:
        self.solves += _weight(columns)
        self._before = self._on_trial_against = None

    def update(self, system: System) -> None:
        """Go on with the same M for another matrix, until its upkeep says otherwise."""
        old, changes_type = self.stage, system.matrix.is_complex != self.system.matrix.is_complex
        self.system, self.updates = system, self.updates + 1
        self.candidates.take_system(system)
        same = [stage for stage in self.candidates.stages if stage.key == old.key]
        if self.iteration is None or isinstance(old, Jacobi) or changes_type:
            self.stage, self.iteration = self.candidates.first, None
            self.candidates.excluded = set() if changes_type else self.candidates.excluded
            return
        self.stage, self.iteration = same[0], self.iteration.for_operator(system.product)
        self.stage.name = old.name
        self.upkeep.matrix_changed()

    def started(self) -> Iteration:
        """The present stage's iteration. The first stage is built only when it is needed."""
        if self.iteration is not None:
            return self.iteration
        stage = self.stage
        is_free = isinstance(stage, Jacobi | Given)
        try:
            M = stage.build(Budget() if is_free else Budget(memory=self.max_memory))
        except OverMemoryError as error:
            raise TooLargeError(
                f"method={self.method!r} is refused, since {error}; raise max_memory, or let solve choose"
            ) from None
        chosen = self.is_free and isinstance(stage, Jacobi)
        grounds = "nothing promised to pay for its set-up" if chosen else "it was asked for"
        return self._take(stage, M, None if is_free else stage.forecast(Outlook(6, 100)), grounds)

    def finish(self, batch: Batch, pending: int) -> None:
        """Solve a batch, with `pending` more right-hand sides to come."""
        try:
            if batch.unfinished:
                self._iterate(batch, pending)
        except NotPositiveDefiniteError as error:
            batch.end(f"breakdown: {error}")
            if self.iteration is None:  # The result needs an M, and the one asked for cannot be built.
                self._take(jacobi := Jacobi(self.system), jacobi.build(Budget()), None, "nothing else can be built")
        if not self.is_fixed and any(column.reason.startswith(_NOT_DEFINITE) for column in batch.columns):
            # If a submatrix shows the fault, this raises the error that says where.
            matrix, recipe = self.system.matrix, check_recipe(self.system.n, "cholesky")
            SubmatrixPreconditioner.from_checked(matrix, recipe, thrifty_type(matrix), self.system.workers, quiet=True)
        self.started()
        self.names = self.names or [self.stage.name]

    def _iterate(self, batch: Batch, pending: int) -> None:
        digits, weight = max(column.digits() for column in batch.unfinished), _weight(len(batch.unfinished))
        began, in_use, self._before = batch.iterations, self.iteration, None
        while batch.unfinished or self._recovers(batch):
            calm = 0.0
            if not self.is_fixed and (self.iteration is not None or isinstance(self.stage, Jacobi)):
                taken = batch.iterations - began if self.iteration is not None else 0
                self._reconsider(look := self._look(batch, taken, digits, weight, _BLOCK_SHARE * pending))
                if taken and self.iteration is in_use and look.doubt < HORIZON and not self.upkeep.is_stale:
                    margin = self.candidates.margin / (weight + look.pending + self.solves)
                    calm = min(_CALM * margin, OPTIMISM * look.remaining * look.work)
            if self.started() is not in_use:
                began, in_use = batch.iterations, self.iteration
            if self.stage.name not in self.names[-1:]:
                self.names.append(self.stage.name)
                self.notes = self.notes or [f"{self.stage.name}: kept from the last solve"]
            self._advance(batch, batch.iterations - began, calm)
        self.upkeep.count((batch.iterations - began) * self.started().work * weight, weight, digits)

    def _advance(self, batch: Batch, taken: int, calm: float) -> None:
        """To the next look, which is at least this much work away."""
        between = math.ceil(max(LAYOUT_WORK / 2, calm) / self.started().work)
        steps = max(self.stage.first_look - taken, taken // 3, between)
        steps = batch.maxiter if self.is_fixed else steps
        try:
            batch.advance(self.started(), steps)
        except MemoryError:
            if not self._can_fall_back:
                raise
            self._fall_back("memory ran out")
        if self.is_exact and not self.is_fixed and batch.unfinished and taken + steps > _MOST_REFINEMENTS:
            batch.end_if_stalled(taken + steps)

    def _look(self, batch: Batch, taken: int, digits: float, running: float, pending: float) -> Look:
        work = self.stage.plain_iteration if self.iteration is None else self.iteration.work
        projected, upkeep = batch.projected(taken) if taken else math.inf, self.upkeep
        horizon = HORIZON * (taken + LAYOUT_WORK / work) if taken else 0
        if isinstance(self.stage, Jacobi) and projected < horizon:
            # Its residual falls fast at first on any system, while the Ritz values already tell of what is to come.
            projected = max(projected, batch.bound_by_spectrum())
        elif taken and self.stage.method == "multilevel":
            projected = min(projected, batch.projected_by_energy())
        remaining = min(projected, horizon)
        if not taken and upkeep.rate > 0:
            remaining = upkeep.rate * digits / work
        elif isinstance(self.stage, Jacobi):
            worth_probing = self.candidates.least() / (running + pending + self.solves)
            remaining = max(remaining, self.stage.expected_iterations(digits, worth_probing) - taken)
        remaining += LAYOUT_WORK / work * (self.iteration is None)
        usual = upkeep.work / upkeep.solves if upkeep.solves else math.nan
        return Look(
            taken, projected, remaining, work, digits, running, pending, self.solves, self.updates, upkeep.work, usual
        )

    def _reconsider(self, look: Look) -> None:
        if any(self._tries(offer, look) for offer in self.candidates.offers(self.stage, look)):
            return
        remedy = self.upkeep.remedy(look.in_this_call, look.digits * (look.running + look.pending))
        if remedy and self.stage.method == "direct":  # An ordering does not age.
            remedy = "renew" if self.upkeep.is_stale else None
        if remedy:
            self._mend(remedy)
        elif look.taken:
            self._step_back(look)
        if self.is_free and look.taken and look.doubt == HORIZON and (iteration := self.started()).tiles_at:
            # With no end in sight the stage may soon be left, and repacking would have been for nothing.
            iteration.postpone_tiles(min(2 * look.taken, _LATEST_TILES))

    def _tries(self, offer: Offer, look: Look) -> bool:
        stage, product = offer.stage, RATES["iteration"](self.system.nnz + 2 * self.system.n)
        try:
            M = stage.build(Budget(offer.allowance, self.max_memory))
        except (OverBudgetError, MemoryError, ImportError) as error:
            self.notes.append(f"{stage.name}: given up, since {_cause(error)}")
            if type(error) is OverBudgetError:
                self.candidates.wasted[stage.key] = offer.allowance
            else:
                self.candidates.excluded.add(stage.key)
            return False
        evidence = "over the solves so far" if self.solves else "by the probes of A"
        grounds = (
            f"{f'after {look.taken} iterations' if look.taken else evidence}, {self.stage.name} would take the work of "
            f"{look.staying / product:,.0f} products with A or more, and this about {offer.cost / product:,.0f}"
        )
        self._before, self._on_trial_against = _Left(self.stage, max(look.projected, look.remaining) * look.work), None
        self.candidates.excluded.add(self.stage.key)
        self._take(stage, M, offer.forecast, grounds)
        return True

    def _take(self, stage: Stage, M: Any, forecast: Forecast | None, grounds: str) -> Iteration:
        """With a forecast, the stage's accounts start anew."""
        if not isinstance(stage, Given):
            M.chosen_by = self.method if self.is_free else None
        tiles = None if self.iteration is None else self.iteration.tiles_of_operator()
        self.iteration = Iteration(self.system.product, M, self.system.n, self.system.workers, tiles)
        if stage.method == "factor" and self.is_free:
            self.iteration.tiles_at = 0  # It is here because the run is long.
        self.stage, self.upkeep = stage, self.upkeep if forecast is None else Upkeep(forecast)
        self.notes.append(f"{stage.name}: {grounds}")
        return self.iteration

    def _mend(self, remedy: str) -> None:
        """Renew or rebuild the present stage."""
        stage, budget = self.stage, Budget(memory=self.max_memory)
        try:
            if remedy == "renew" and (M := self._renewed(budget)) is not None:
                self._take(stage, M, None, "renewed, since its old values cost more than that")
                self.upkeep.renewed()
            else:
                self._take(stage, stage.build(budget), None, "built anew, since A has moved far")
                self.upkeep.rebuilt()
        except (OverBudgetError, MemoryError) as error:
            self.upkeep = Upkeep(self.upkeep.forecast)
            if self._can_fall_back:
                self._fall_back(f"it cannot be renewed: {_cause(error)}")

    def _renewed(self, budget: Budget) -> Any:
        """None if the old structure cannot take the new matrix."""
        try:
            return self.stage.renew(self.started().M, budget)
        except InputError as error:
            if type(error) is not InputError:
                raise
            return None

    def _step_back(self, look: Look) -> None:
        """A stage that has spent what the one before it promised, and is far from done, gives that one a turn."""
        spent, ahead = look.taken * look.work, look.projected * look.work
        before, rival = self._before, self._on_trial_against
        if before is None or spent < before.remaining:
            return
        if rival is not None:
            self._before = self._on_trial_against = None
            if ahead >= rival.remaining:
                self.stage, self.iteration = rival.stage, rival.iteration
                self.notes.append(f"{self.stage.name}: taken again, since the stage before it did no better")
        elif ahead > OPTIMISM * before.remaining:
            self._on_trial_against = _Left(self.stage, ahead, self.iteration)
            self.candidates.excluded.add(self.stage.key)
            grounds = f"taken again, since {self.stage.name} did worse"
            self._take(before.stage, before.stage.build(Budget()), self.upkeep.forecast, grounds)

    def _recovers(self, batch: Batch) -> bool:
        """Whether to go on after a breakdown that may be the fault of our own M, which rests on estimates."""
        if not (self._can_fall_back and any(column.reason in _OWN_FAULTS for column in batch.columns)):
            return False
        self._fall_back("it broke down")
        batch.reopen(_OWN_FAULTS)
        return bool(batch.unfinished)

    @property
    def _can_fall_back(self) -> bool:
        return self.is_free and not self.is_fixed and not isinstance(self.stage, Jacobi)

    def _fall_back(self, cause: str) -> None:
        """To Jacobi, from where the other stages are weighed again."""
        self.notes.append(f"{self.stage.name}: left, since {cause}")
        self.candidates.excluded.add(self.stage.key)
        self.stage, self.iteration, self.upkeep = self.candidates.first, None, Upkeep(Forecast(0, 0, 0))
        self._before = self._on_trial_against = None


def _weight(columns: int) -> float:
    return max(1, _BLOCK_SHARE * columns)


def _cause(error: BaseException) -> str:
    return "memory ran out" if isinstance(error, MemoryError) else str(error)
