"""What each stage forecasts, and what it takes when it is forced."""

import math
import time
from collections.abc import Callable
from contextlib import suppress
from copy import copy
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from experiments.benchmarks.race.answers import RTOL
from experiments.benchmarks.systems.parts import System
from experiments.harness.timing import timed
from precond.toolkit import WORK_UNIT, Action, Budget, Forecast, Move, OverBudgetError, Plan, Progress, Request, prepare

_PATIENCE = 2  # A stage is given up at this many times the work of the best,
_LONGEST = 5.0  # or after this many seconds.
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


def _prepared(system: System, threads: int) -> Any:
    return prepare(system.A, system.B, "auto", None, threads)


def _probes(system: System, stage: int, threads: int, limit: float) -> list[Probe]:
    plan, probes = _prepared(system, threads)[1], []
    while plan.forecasts[stage].probe_work < limit / WORK_UNIT and stage not in plan.ledger.attempts:
        seconds = timed(plan.carry_out, Move(Action.PROBE, stage), Progress(0, 0))[1]
        probes.append(Probe(seconds, plan.forecasts))
    return probes


def _run(system: System, stage: int, threads: int, limit: float) -> Run:
    prepared, plan = _prepared(system, threads)
    if plan.forecasts[stage].probe_work < math.inf:
        plan.carry_out(Move(Action.PROBE, stage), Progress(0, 0))
    forecast = plan.forecasts[stage]
    if min(forecast.setup, forecast.least_setup + forecast.probe_work) * WORK_UNIT > limit and stage:
        return Run()
    with suppress(OverBudgetError, MemoryError):
        correction, setup = timed(plan.stages[stage].build, budget := _Watched(limit))
        plan = Plan([plan.stages[stage]], plan.n, plan.entries)
        plan.correction, plan.ledger = correction, plan.ledger.after_build(0, correction.work)

        def seconds(maxiter: int) -> tuple[Any, float]:
            return timed(Request(prepared, system.b, None, RTOL, 0, maxiter, None).answer, plan)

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


def _counted(run: Run) -> float:
    """A run's work as the solver counts it, in seconds. Limits in these terms hold on a machine of any speed."""
    setup, steps = run.announced[-1][0] if run.announced else 0, 1 if run.log is None else len(run.log)
    return (setup + steps * run.work) * WORK_UNIT if run.total < math.inf else math.inf


def record(system: System, threads: int, runs: list[Run] | None = None) -> Record:
    """Given runs are kept, and only the forecasts are made again."""
    (prepared, plan), preparation = _least(lambda: timed(_prepared, system, threads), lambda pair: pair[1])
    stages = range(len(plan.stages))
    if runs is None:
        runs = [Run()] * len(stages)
        for stage in sorted(stages, key=lambda stage: plan.forecasts[stage].gain < math.inf):  # the strong ones first
            limit = min(_PATIENCE * min(map(_counted, runs)) + _SHORT / _PATIENCE, _LONGEST)
            runs[stage] = _least(partial(_run, system, stage, threads, limit), lambda run: run.total)
    limit = min(min(run.total for run in runs), _LONGEST)
    probes = [
        _least(partial(_probes, system, stage, threads, limit), lambda own: sum(probe.seconds for probe in own))
        for stage in stages
    ]
    return Record(prepared.n, [stage.name for stage in plan.stages], preparation, plan.forecasts, probes, runs)
