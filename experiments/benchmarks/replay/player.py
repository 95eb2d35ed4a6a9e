"""The solver's own plan and policy, on stages and a solve that only read a record and add up its times."""

import math
from typing import Any, NamedTuple

import numpy as np

from experiments.benchmarks.race.answers import RTOL
from experiments.benchmarks.replay.records import Record
from precond.toolkit import Budget, Correction, Forecast, OverBudgetError, Plan, Progress, Stage, Substitution

_DIGITS = -math.log10(RTOL)
_CHECKPOINT = 4e-4, 0.3  # its seconds, and its Jacobi iterations


class Replay(NamedTuple):
    seconds: float
    path: list[str]


class _Playback:
    """It stands for the solve. A new stage goes on from where its own run had gained half the digits so far."""

    def __init__(self, record: Record) -> None:
        self.record, self.seconds, self.path = record, record.preparation, list[str]()
        self.forecasts, self.probed = list(record.forecasts), [0] * len(record.runs)
        self.correction: Any = None
        self.running, self.digits_left, self.digits_at_start = True, _DIGITS, _DIGITS
        self.taken = self.skipped = 0

    def progress(self, correction: Any) -> Progress:
        if correction is None or correction is not self.correction or correction.M.log is None:
            return Progress(_DIGITS, self.digits_left)
        log = correction.M.log[: self.skipped + self.taken]
        gained = max(self.digits_at_start - self.digits_left, 0)
        return Progress(_DIGITS, self.digits_left, taken=self.taken, gained=gained, log=log)

    def iterate(self, correction: Any, steps: float) -> None:
        run = correction.M
        if correction is not self.correction:
            self.correction, self.taken, self.digits_at_start = correction, 0, self.digits_left
            self.seconds += run.start
            gained = 10 ** (_DIGITS - max(_DIGITS - self.digits_left, 0) / 2)
            self.skipped = 0 if run.log is None or not self.path[:-1] else int(np.argmax(run.log[:, 0] < gained))
            self.skipped = min(self.skipped, 3)
        left = 0 if run.log is None else len(run.log) - self.skipped - self.taken
        steps = math.ceil(min(steps, left))
        self.taken, self.seconds, self.running = self.taken + steps, self.seconds + steps * run.step, steps < left
        self.path[-1] = f"{correction.name} {self.taken}"
        if self.running:
            self.digits_left = math.log10(max(run.log[self.skipped + self.taken - 1, 0], 2))
            self.seconds += _CHECKPOINT[0] + _CHECKPOINT[1] * self.record.runs[0].step
        elif run.total == math.inf:
            self.seconds = math.inf


class _Recorded(Stage):
    def __init__(self, playback: _Playback, stage: int) -> None:
        self.playback, self.stage, self.name = playback, stage, playback.record.names[stage]

    def forecast(self) -> Forecast:
        return self.playback.forecasts[self.stage]

    def probe(self, budget: Budget) -> None:
        playback, record = self.playback, self.playback.record
        if playback.probed[self.stage] >= len(record.probes[self.stage]):
            raise MemoryError
        seconds, forecasts = record.probes[self.stage][playback.probed[self.stage]]
        playback.seconds += seconds
        for stage, forecast in enumerate(forecasts):  # A search of the graph serves several stages.
            if stage == self.stage or (not playback.probed[stage] and forecast != record.forecasts[stage]):
                playback.forecasts[stage] = forecast
                own = record.probes[stage]  # Another stage's probe may be only a part of its own.
                playback.probed[stage] += stage == self.stage or bool(own and own[0].forecasts[stage] == forecast)

    def build(self, budget: Budget) -> Correction:
        playback, run = self.playback, self.playback.record.runs[self.stage]
        # Probes beyond the first are a part of the recorded set-up.
        done = sum(probe.seconds for probe in playback.record.probes[self.stage][1 : playback.probed[self.stage]])
        playback.path.append(f"({self.name})")
        for work, seconds in run.announced:
            if work > budget.work:
                playback.seconds += max(seconds - done, 0)
                raise OverBudgetError
        playback.seconds += max(run.setup - done, 0)
        return Substitution(self.name, run, run.work or 1, np.copy)  # It only carries the run, and is never applied.


def replay(record: Record) -> Replay:
    playback = _Playback(record)
    stages = [_Recorded(playback, stage) for stage in range(len(record.runs))]
    plan = Plan(stages, record.n, 1, "auto")
    while playback.running:
        playback.iterate(*plan.prepare_correction(playback.progress(plan.correction)))
    return Replay(playback.seconds, playback.path)


def best_forced(record: Record) -> tuple[float, str]:
    """With the probe that its set-up needs."""
    return min(
        (record.preparation + run.total + (probes[0].seconds if probes and stage else 0), name)
        for stage, (run, probes, name) in enumerate(zip(record.runs, record.probes, record.names, strict=True))
    )
