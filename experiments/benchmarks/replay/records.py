"""What each stage forecasts, and what it takes when it is forced."""

import math
import time
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext, suppress
from copy import copy
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from experiments.benchmarks.race.answers import RTOL
from experiments.benchmarks.systems.parts import System
from experiments.harness.timing import timed
from precond.toolkit import WORK_UNIT, Action, Budget, Forecast, Move, OverBudgetError, Plan, Progress, Request, prepare

_SHORT = 0.05  # seconds: a shorter run is repeated


class Run(NamedTuple):
    """Times are in seconds. A stage that did not finish has an infinite total."""

    total: float = math.inf
    setup: float = math.inf
    announced: tuple[tuple[float, float], ...] = ()  # the work that the set-up asked of its budget, and when
    work: float = 0.0  # of a step, as counted
    start: float = 0.0  # of CG, with the last verification
    step: float = 0.0
    log: np.ndarray | None = None  # with ‖r‖ over the tolerance; None for an exact solve


class Probe(NamedTuple):
    seconds: float
    forecasts: list[Forecast]  # of all stages afterwards


class Record(NamedTuple):
    n: int
    names: list[str]
    preparation: float
    forecasts: list[Forecast]
    probes: list[list[Probe]]  # each stage's, in order
    runs: list[Run]


class _Watched(Budget):
    def __init__(self, seconds: float) -> None:
        super().__init__(seconds / WORK_UNIT, None)
        self.began, self.announced = time.perf_counter(), list[tuple[float, float]]()

    def spend(self, work: float) -> None:
        self.announced.append((self.spent + work, time.perf_counter() - self.began))
        super().spend(work)


def _least(function: Callable[[], Any], seconds: Callable[[Any], float]) -> Any:
    """A short run takes longer the first time."""
    first = function()
    return min([first, *(function() for _ in range(3 * (seconds(first) < _SHORT)))], key=seconds)


class Bench:
    """A system, and how its stages are prepared and timed: here, by `solve` on the threads of one process."""

    patience = 2  # A stage is given up at this many times the work of the best,
    longest = 5.0  # or after this many seconds.
    keeps_budgets = True  # whether a set-up stops itself when it reaches those limits

    def __init__(self, system: System, threads: int) -> None:
        self.system, self.threads = system, threads

    def prepared(self) -> AbstractContextManager[tuple[Any, Plan]]:
        """The solver's own system, and a new plan."""
        return nullcontext(prepare(self.system.A, self.system.B, "auto", None, self.threads))

    def timed(self, function: Callable[..., Any], *arguments: Any) -> tuple[Any, float]:
        return timed(function, *arguments)

    def cost(self, run: Run) -> float:
        """A run's work as the solver counts it, in seconds. Limits in these terms hold on a machine of any speed."""
        setup, steps = run.announced[-1][0] if run.announced else 0, 1 if run.log is None else len(run.log)
        return (setup + steps * run.work) * WORK_UNIT if run.total < math.inf else math.inf


def _probes(bench: Bench, stage: int, limit: float) -> list[Probe]:
    probes = []
    with bench.prepared() as (_, plan):
        while plan.forecasts[stage].probe_work < limit / WORK_UNIT and stage not in plan.ledger.attempts:
            seconds = bench.timed(plan.carry_out, Move(Action.PROBE, stage), Progress(0, 0))[1]
            probes.append(Probe(seconds, plan.forecasts))
    return probes


def _run(bench: Bench, stage: int, limit: float) -> Run:
    with bench.prepared() as (prepared, plan), suppress(OverBudgetError, MemoryError):
        if plan.forecasts[stage].probe_work < math.inf:
            plan.carry_out(Move(Action.PROBE, stage), Progress(0, 0))
        forecast = plan.forecasts[stage]
        least = forecast.setup if forecast.probe_work == math.inf else forecast.least_setup + forecast.probe_work
        if min(forecast.setup, least) * WORK_UNIT > limit and stage:
            return Run()
        try:
            correction, setup = bench.timed(plan.stages[stage].build, budget := _Watched(limit))
        except OverBudgetError:
            # If the set-up ignores its budget, our limit did not stop it: it failed, as MUMPS does without memory.
            # Recording a request for infinite work makes the replay give it up too, after the same time.
            return Run() if bench.keeps_budgets else Run(announced=((math.inf, time.perf_counter() - budget.began),))
        plan = Plan([plan.stages[stage]], plan.n, plan.entries)
        plan.correction, plan.ledger = correction, plan.ledger.after_build(0, correction.work)

        def seconds(maxiter: int) -> tuple[Any, float]:
            return bench.timed(Request(prepared, bench.system.b, None, RTOL, 0, maxiter, None).answer, plan)

        result, solving = seconds(min(int(limit / WORK_UNIT / correction.work) + 4, 10 * prepared.n))
        log = copy(correction.log(0))
        start = solving if log is None else min(seconds(1)[1], solving)
        if log is not None and len(log):
            log[:, 0] *= result.history[-1] / RTOL / log[-1, 0] if result.iterations == len(log) else math.nan
            log = log if result.iterations == len(log) else _spliced(log, result.history[1:] / RTOL)
        step = (solving - start) / max(result.iterations - 1, 1)
        total = setup + solving if result.converged else math.inf
        return Run(total, setup, tuple(budget.announced), correction.work, start - step, step, log)
    return Run()


def _spliced(log: np.ndarray, norms: np.ndarray) -> np.ndarray:
    """CG has started again, so the coefficients of its last run stand for all."""
    return np.column_stack([norms, np.resize(log[:, 1:], (len(norms), log.shape[1] - 1))])


def _start(bench: Bench) -> tuple[int, list[str], list[Forecast]]:
    with bench.prepared() as (prepared, plan):
        return prepared.n, [stage.name for stage in plan.stages], plan.forecasts


def record(bench: Bench, runs: list[Run] | None = None) -> Record:
    """Given runs are kept, and only the forecasts are made again."""
    (n, names, forecasts), preparation = _least(partial(bench.timed, _start, bench), lambda pair: pair[1])
    stages = range(len(names))
    if runs is None:
        runs = [Run()] * len(stages)
        for stage in sorted(stages, key=lambda stage: forecasts[stage].gain < math.inf):  # the strong ones first
            limit = min(bench.patience * min(map(bench.cost, runs)) + _SHORT / 2, bench.longest)
            runs[stage] = _least(partial(_run, bench, stage, limit), lambda run: run.total)
    limit = min(min(run.total for run in runs), bench.longest)
    probes = [_least(partial(_probes, bench, k, limit), lambda own: sum(each.seconds for each in own)) for k in stages]
    return Record(n, names, preparation, forecasts, probes, runs)
