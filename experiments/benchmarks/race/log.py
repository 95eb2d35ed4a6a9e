"""Every run is a line of runs.jsonl as soon as it ends, so that a race can be cut short and resumed."""

import json
import math
import statistics
import uuid
from collections import defaultdict
from collections.abc import Iterable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import NamedTuple

from experiments.benchmarks.race.attempt import Run

WARM, COLD = "seconds", "cold"  # the fields of a run that hold its two times


class Key(NamedTuple):
    system: str
    contender: str
    columns: int = 1
    threads: int = 2


class Standing(NamedTuple):
    """What a contender's runs on one system come to."""

    runs: list[Run]
    clock: str = WARM

    @property
    def solved(self) -> list[Run]:
        """The runs that count: those with the machine to themselves, if there are any."""
        solved = [run for run in self.runs if run["outcome"] == "solved" and self.clock in run]
        return [run for run in solved if not run["paired"]] or solved

    @property
    def stopped(self) -> bool:
        """Whether only a lower bound is known. A warm time is one for the cold time."""
        return not self.solved and bool(self.runs) and self.runs[-1]["outcome"] in ("stopped", "solved")

    @property
    def seconds(self) -> float:
        """The median time to an accepted answer; infinite without one."""
        return self.median(self.clock) if self.solved else math.inf

    @property
    def at_least(self) -> float:
        """The same, but a contender that was stopped is taken to have finished at that moment."""
        return max(map(self._bound, self.runs)) if self.stopped else self.seconds

    def _bound(self, run: Run) -> float:
        if run["outcome"] != "stopped":
            return run.get(WARM, 0.0)
        return max(run["limit"], run.get("cold_limit", 0.0) if self.clock == COLD else 0.0)

    def median(self, field: str) -> float:
        values = [run[field] for run in self.solved if run.get(field) is not None]
        return statistics.median(values) if values else math.nan


class Log:
    def __init__(self, path: Path) -> None:
        self.path = path
        self.sitting = uuid.uuid4().hex[:8]  # tells this process's runs from stored ones
        self._runs: dict[Key, list[Run]] = defaultdict(list)
        self._earlier: dict[Key, float] = {}
        self._forgotten: set[Key] = set()
        for line in path.read_text().splitlines() if path.exists() else []:
            with suppress(json.JSONDecodeError):  # A cut may leave half a line.
                self._take(json.loads(line))

    def __getitem__(self, key: Key) -> Standing:
        return Standing(self._runs[key])

    def expected(self, key: Key) -> float:
        """The latest known time, even if it has been forgotten. It only decides who goes first."""
        return self[key].seconds if self[key].runs else self._earlier.get(key, math.inf)

    def add(self, key: Key, run: Run) -> None:
        run = key._asdict() | run | {"sitting": self.sitting}
        self._take(run)
        self.path.parent.mkdir(parents=True, exist_ok=True)
        with self.path.open("a") as file:
            file.write(f"\n{json.dumps(run)}")

    def forget(self, keys: Iterable[Key]) -> None:
        """Set stored runs aside. What this process has measured stays, so that sections share it."""
        for key in set(keys) - self._forgotten:
            self._forgotten.add(key)
            if self[key].runs:
                self.add(key, {"outcome": "forgotten"})

    def _take(self, run: Run) -> None:
        key = Key(*(run[field] for field in Key._fields if field in run))
        if run["outcome"] == "forgotten":
            self._earlier[key] = self.expected(key)
            self._runs[key] = []
        else:
            self._runs[key].append(run)


@cache
def log_in(folder: Path) -> Log:
    return Log(folder / "runs.jsonl")
