"""The choice of stage: stay with the present one until the work that remains pays for another's set-up.

The evidence is what the probes promise, and then the convergence that is observed. Work is counted and no clock is
read, so the result is the same on every run and for any number of threads.
"""

import math
from typing import Any, NamedTuple

from ..errors import InputError, NotPositiveDefiniteError, TooLargeError
from ..kernels import cg
from ..operators.budget import Budget, OverBudgetError, OverMemoryError
from ..operators.submatrix import SubmatrixPreconditioner
from ..parallel.resources import available_memory
from ..submatrix.factor import check_recipe, thrifty_type
from .batch import Batch
from .equations import System
from .iteration import Iteration
from .stages import LAYOUT_WORK, Forecast, Given, Jacobi, Outlook, Stage, all_stages
from .stopping import BREAKDOWNS, INDEFINITE
from .upkeep import Upkeep

METHODS = ("auto", "iterative", "jacobi", "factor", "multilevel", "direct")

# A residual that shows no end is taken to need this many times the iterations so far. So a set-up that proves
# needless costs at most ten times what had been spent, and waiting for one that is needed costs a tenth of it.
_HORIZON = 10
_OPTIMISM = 3  # early projections fall short by about this much, since the easy part of the error goes first
_OVERRUN = 2  # a set-up is given up past the cost of doing without it, and past this many times its forecast
_PROBING = 1 / 4  # of the cheapest way known
_BLOCK_SHARE = 0.4  # of a single solve's work, for each column of a block
_SMALL = 4000  # unknowns: even a dense factor fits in 128 MB
_OWN_FAULTS = (BREAKDOWNS[cg.INDEFINITE_PRECONDITIONER], BREAKDOWNS[cg.OVERFLOWED])


class _Left(NamedTuple):
    """A stage that was left, and the work that it seemed to have before it."""

    stage: Stage
    remaining: float
    iteration: Iteration | None = None


class _Look(NamedTuple):
    """The state of a run. Work is that of one right-hand side."""

    taken: int
    projected: float  # iterations to come by the residual's trend, or infinite
    remaining: float  # the same within the horizon, and with what else is known
    digits: float
    now: float  # the running and the pending right-hand sides, in single solves
    pending: float


class Choice:
    """The stage in use, and the record of the others. It lasts over a Solver's solves and updates."""

    def __init__(self, system: System, method: str, max_memory: float | None, M: Any = None) -> None:
        self.system, self.method, self.max_memory = system, method, max_memory
        self.stages = [stage for stage in all_stages(system) if self._allows(stage)]
        self.stage = self.stages[method == "factor"] if M is None else Given(system, M)
        self.is_fixed = M is not None and getattr(M, "chosen_by", None) is None
        self.iteration: Iteration | None = None
        self.upkeep = Upkeep(Forecast(0, 0, 0))
        self.excluded: set[int] = set()  # places in stages: those tried, and those that cannot be built
        self.wasted: dict[int, float] = {}  # by each stage's last set-up that was given up
        self.solves = self.updates = self.jacobi_iterations = 0.0
        self.names: list[str] = []
        self.notes: list[str] = []
        self._before: _Left | None = None
        self._on_trial_against: _Left | None = None

    def _allows(self, stage: Stage) -> bool:
        return self.method in ("auto", stage.method) or (self.method == "iterative" and stage.method != "direct")

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_before": None, "_on_trial_against": None}

    @property
    def is_exact(self) -> bool:
        return self.iteration is not None and self.iteration.is_exact

    def begin_call(self) -> None:
        self.names, self.notes = [], []

    def end_call(self, columns: int) -> None:
        self.solves += _weight(columns)

    def replace_system(self, system: System) -> None:
        old, self.system = self.stage, system
        self.stages = [stage for stage in all_stages(system) if self._allows(stage)]
        self.stage = next((stage for stage in self.stages if stage.is_like(old)), self.stages[0])
        self.stage.name, self._before, self._on_trial_against = old.name, None, None

    def update(self, system: System) -> None:
        """Go on with the same M for another matrix, until its upkeep says otherwise."""
        changes_type = system.matrix.is_complex != self.system.matrix.is_complex
        self.replace_system(system)
        self.updates += 1
        if changes_type:
            self.stage, self.iteration, self.excluded = self.stages[self.method == "factor"], None, set()
        if self.iteration is None or isinstance(self.stage, Jacobi):
            self.iteration = None
            return
        self.iteration = self.iteration.for_operator(system.product)
        self.upkeep.matrix_changed()

    def preconditioner(self) -> Any:
        if self.iteration is None:
            self._take_first()
        assert self.iteration is not None
        return self.iteration.M

    def finish(self, batch: Batch, pending: int) -> None:
        """Solve a batch, with `pending` more right-hand sides to come."""
        try:
            self._iterate(batch, pending)
        except NotPositiveDefiniteError as error:
            batch.end(f"breakdown: {error}")
        indefinite = (INDEFINITE, "breakdown: A is not positive definite")
        if not self.is_fixed and any(column.reason.startswith(indefinite) for column in batch.columns):
            # If a submatrix shows the fault, this raises the error that says where.
            matrix, recipe = self.system.matrix, check_recipe(self.system.n, "cholesky")
            SubmatrixPreconditioner.from_checked(matrix, recipe, thrifty_type(matrix), self.system.workers, quiet=True)
        if self.iteration is None and any(column.reason.startswith("breakdown") for column in batch.columns):
            self.stage = Jacobi(self.system)  # The result needs an M, and the one asked for cannot be built.
        self.names = self.names or [self.stage.name]

    def _iterate(self, batch: Batch, pending: int) -> None:
        if not batch.unfinished:
            return
        digits, weight = max(column.digits() for column in batch.unfinished), _weight(len(batch.unfinished))
        began, in_use, self._before = batch.iterations, self.iteration, None
        while batch.unfinished or self._recovers(batch):
            if not self.is_fixed:
                self._reconsider(self._look(batch, batch.iterations - began, digits, weight, pending))
            self.preconditioner()
            assert self.iteration is not None
            if self.iteration is not in_use:
                began, in_use = batch.iterations, self.iteration
            if self.stage.name not in self.names[-1:]:
                self.names.append(self.stage.name)
                self.notes = self.notes or [f"{self.stage.name}: kept from the last solve"]
            steps = batch.maxiter if self.is_fixed else max(self.stage.first_look, (batch.iterations - began) // 2)
            batch.advance(self.iteration, steps)
        if in_use is not None:
            self.upkeep.count((batch.iterations - began) * in_use.work * weight, weight, digits)

    def _recovers(self, batch: Batch) -> bool:
        """Whether to go on after a breakdown that may be the fault of our own M, which rests on estimates."""
        if self.is_fixed or isinstance(self.stage, Jacobi) or self.method not in ("auto", "iterative"):
            return False
        if not any(column.reason in _OWN_FAULTS for column in batch.columns):
            return False
        self.notes.append(f"{self.stage.name}: left, since it broke down")
        self._exclude(self.stage)
        self.stage, self.iteration, self._before, self._on_trial_against = self.stages[0], None, None, None
        batch.reopen(_OWN_FAULTS)
        return bool(batch.unfinished)

    def _exclude(self, stage: Stage) -> None:
        self.excluded.update(k for k, other in enumerate(self.stages) if other is stage)

    def _look(self, batch: Batch, taken: int, digits: float, weight: float, pending: int) -> _Look:
        taken = 0 if self.iteration is None else taken
        projected = batch.projected(taken) if taken else math.inf
        remaining = min(projected, _HORIZON * taken)
        now = weight + _BLOCK_SHARE * pending
        if self.iteration is not None and not taken and self.upkeep.rate > 0:
            remaining = self.upkeep.rate * digits / self.iteration.work
        elif isinstance(self.stage, Jacobi) and len(self.stages) > 1:
            cheapest = min(stage.least() for stage in self.stages[1:]) / (now + self.solves)
            remaining = max(remaining, self.stage.least_iterations(digits, cheapest) - taken)
        return _Look(taken, projected, remaining, digits, now, _BLOCK_SHARE * pending)

    def _reconsider(self, look: _Look) -> None:
        if self.iteration is None and not isinstance(self.stage, Jacobi):
            return
        work = self.stage.plain_iteration + self.system.n if self.iteration is None else self.iteration.work
        whole = (look.taken + look.remaining) * work
        staying = look.remaining * work * (look.now - look.pending) + whole * look.pending
        if self._switches(look, staying, whole):
            return
        if remedy := self.upkeep.remedy(staying, look.digits * look.now):
            self._mend(remedy)
        elif look.taken:
            self._step_back(look, work)

    def _switches(self, look: _Look, staying: float, whole: float) -> bool:
        """Take the stage that is cheapest for this call and for as many solves and updates again as there have been."""
        upkeep = self.upkeep
        each = upkeep.work / upkeep.solves if upkeep.solves else whole
        staying += self.solves * each + LAYOUT_WORK * (self.iteration is None)
        # Far past where exact arithmetic would have ended, CG is losing its way, whatever the costs say.
        is_stuck = min(look.taken, look.remaining) > self.system.n / 5
        spent = upkeep.work + look.taken * self._work() * (look.now - look.pending) if look.taken else upkeep.work
        hopeful = [
            k
            for k, stage in enumerate(self.stages)
            if k not in self.excluded
            and spent >= _OVERRUN * self.wasted.get(k, 0)
            and stage is not self.stage
            and not isinstance(stage, Jacobi)
            and (is_stuck or stage.least() < _OPTIMISM * staying)
        ]
        if not any(is_stuck or self.stages[k].least() < staying for k in hopeful):
            return False
        iterations = self.stage.gain() * (1.5 * look.taken + look.remaining)  # A restart loses what CG has learnt.
        self.jacobi_iterations = max(self.jacobi_iterations * (not isinstance(self.stage, Jacobi)), iterations)
        options = self._options(hopeful, look, math.inf if is_stuck else staying)
        for rank, (_, cost, k, forecast) in enumerate(options):
            if cost >= staying and not is_stuck:
                break
            without = min([math.inf if is_stuck else staying, *(option[0] for option in options[rank + 1 :])])
            allowance = _OVERRUN * cost if k in self.wasted else max(without, _OVERRUN * cost)
            if self._tries(k, forecast, allowance, self._grounds(look, staying, cost)):
                return True
        return False

    def _options(self, places: list[int], look: _Look, staying: float) -> list[tuple[float, float, int, Forecast]]:
        """Each stage's cost if the system is as hard as is likely and as it seems, its place, and its forecast."""
        options, best = [], _OPTIMISM * staying
        for k in sorted(places, key=lambda k: self.stages[k].least()):
            stage = self.stages[k]
            if stage.least() >= best or not stage.improves_on(self.stage):
                continue
            outlook = Outlook(look.digits, self.jacobi_iterations, _PROBING * min(best, staying))
            try:
                forecast = stage.forecast(outlook)
            except (OverBudgetError, MemoryError):
                self.excluded.add(k)
                continue
            once = max(forecast.setup, self.wasted.get(k, 0)) + self.updates * forecast.renewal
            solving = (look.now + self.solves) * forecast.solve
            likely = once + solving * (_OPTIMISM if stage.method == "factor" and not self.upkeep.solves else 1)
            options.append((likely, once + solving, k, forecast))
            best = min(best, likely)
        self._leaving = _Left(self.stage, max(look.projected, look.remaining) * self._work())
        return sorted(options)

    def _work(self) -> float:
        return math.inf if self.iteration is None else self.iteration.work

    def _grounds(self, look: _Look, staying: float, cost: float) -> str:
        evidence = f"after {look.taken} iterations" if look.taken else "by the probes of A"
        evidence = "over the solves so far" if self.solves and not look.taken else evidence
        return (
            f"{evidence}, {self.stage.name} would take the work of {staying / self.system.nnz:,.0f} "
            f"products with A or more, and this about {cost / self.system.nnz:,.0f}"
        )

    def _memory(self) -> float:
        if self.max_memory is not None:
            return self.max_memory
        return math.inf if self.system.n <= _SMALL else 0.6 * available_memory()

    def _tries(self, k: int, forecast: Forecast, allowance: float, grounds: str) -> bool:
        stage = self.stages[k]
        try:
            M = stage.build(Budget(allowance, self._memory()))
        except (OverBudgetError, MemoryError, ImportError) as error:
            self.notes.append(f"{stage.name}: given up, since {_cause(error)}")
            if type(error) is OverBudgetError:
                self.wasted[k] = allowance
            else:
                self.excluded.add(k)
            return False
        self._before, self._on_trial_against = self._leaving, None
        self._exclude(self.stage)
        self._take(stage, M, forecast, grounds)
        return True

    def _take(self, stage: Stage, M: Any, forecast: Forecast | None, grounds: str) -> None:
        if not isinstance(stage, Given):
            M.chosen_by = self.method if self.method in ("auto", "iterative") else None
        tiles = None if self.iteration is None else self.iteration.tiles_of_operator()
        self.iteration = Iteration(self.system.product, M, self.system.n, self.system.workers, tiles)
        if stage.method == "factor" and self.method != "factor":
            self.iteration.tiles_at = 0  # It is here because the run is long.
        self.stage, self.upkeep = stage, self.upkeep if forecast is None else Upkeep(forecast)
        self.notes.append(f"{stage.name}: {grounds}")

    def _take_first(self) -> None:
        stage, is_forced = self.stage, self.method not in ("auto", "iterative")
        grounds = (
            "it was asked for" if is_forced or isinstance(stage, Given) else "nothing promised to pay for a set-up"
        )
        try:
            M = stage.build(Budget() if isinstance(stage, Jacobi | Given) else Budget(memory=self._memory()))
        except OverMemoryError as error:
            raise TooLargeError(
                f"method={self.method!r} is refused, since {error}; raise max_memory, or let solve choose"
            ) from None
        forecast = stage.forecast(Outlook(6, 100, 0)) if is_forced and not self.is_fixed else None
        self._take(stage, M, forecast, grounds)

    def _mend(self, remedy: str) -> None:
        """Renew or rebuild the present stage. Without the memory for that, Jacobi takes over."""
        stage, old, budget = self.stage, self.preconditioner(), Budget(memory=self._memory())
        try:
            M = self._renewed(old, budget) if remedy == "renew" else None
            if M is None:
                self._take(stage, stage.build(budget), self.upkeep.forecast, "built anew, since A has moved far")
            else:
                self._take(stage, M, None, "renewed, since its old values cost more than that")
                self.upkeep.renewed()
        except (OverBudgetError, MemoryError) as error:
            self.notes.append(f"{stage.name}: kept as it was, since {_cause(error)}")
            self.upkeep = Upkeep(self.upkeep.forecast)

    def _renewed(self, M: Any, budget: Budget) -> Any:
        """None if the old structure cannot take the new matrix."""
        try:
            return self.stage.renew(M, budget)
        except InputError as error:
            if type(error) is not InputError:
                raise
            return None

    def _step_back(self, look: _Look, work: float) -> None:
        """A stage that has spent what the one before it promised, and is far from done, gives that one a turn."""
        spent, ahead, before = look.taken * work, look.projected * work, self._before
        if (rival := self._on_trial_against) is not None and before is not None and spent >= before.remaining:
            self._before = self._on_trial_against = None
            if ahead >= rival.remaining:
                self.stage, self.iteration = rival.stage, rival.iteration
                self.notes.append(f"{self.stage.name}: taken again, since the stage before it did no better")
        elif rival is None and before is not None and spent >= before.remaining < ahead / _OPTIMISM:
            trial = _Left(self.stage, ahead, self.iteration)
            grounds = f"taken again, since {self.stage.name} did worse"
            self._take(before.stage, before.stage.build(Budget()), self.upkeep.forecast, grounds)
            self._exclude(trial.stage)
            self._on_trial_against = trial


def _weight(columns: int) -> float:
    return max(1, _BLOCK_SHARE * columns)


def _cause(error: BaseException) -> str:
    return "memory ran out" if isinstance(error, MemoryError) else str(error)
