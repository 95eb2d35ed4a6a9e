"""Racing one of our methods against peers, system by system."""

import math
import sys
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import reverse_cuthill_mckee

from experiments.benchmarks.race.attempt import Task
from experiments.benchmarks.race.contenders import CONTENDERS, PEERS
from experiments.benchmarks.race.log import COLD, WARM, Key, Log, Standing, log_in
from experiments.benchmarks.race.processes import processes_for
from experiments.benchmarks.race.releases import at_commit, split_name
from experiments.benchmarks.report import Settings
from experiments.benchmarks.systems import files

NEAR = 1.25  # Within this factor of the fastest peer, noise could change the order.
REPEATS = 3
REPEAT_BUDGET = 3.0  # seconds, after which a contender's runs on a system are not repeated
_LEAST_LIMIT = 0.05  # seconds; under this, a first run's cold caches could decide
_NARROW = 1000  # Factorisations tend to win where the envelope is narrower than this.

Locate = Callable[[str], Path | str]  # from a system's name to the source of a task


def envelope_width(A: sp.csr_array) -> float:
    """The mean distance from a row's first entry to the diagonal, after reverse Cuthill-McKee."""
    place = np.argsort(reverse_cuthill_mckee(A, symmetric_mode=True))
    return float(np.mean(place - np.minimum.reduceat(place[A.indices], A.indptr[:-1])))


@cache
def _favours_factorising(source: str) -> bool:
    return files.exists(Path(source)) and envelope_width(files.load(Path(source)).A) < _NARROW


@dataclass(frozen=True)
class Contest:
    """A peer is stopped once it can change no figure: when it cannot be the fastest peer, and is past the horizon."""

    ours: str = "solve"
    peers: tuple[str, ...] = tuple(PEERS)
    columns: int = 1
    lead: float = 5.0  # the largest ratio to our time that is measured; a larger one counts as this
    horizon: float = 0.0  # Every peer may take this many times as long as the fastest of all.
    patience: float = 1.0  # in units of the setting
    cold: bool = False  # Time a new process too, from the import.
    capped: bool = False  # Whoever has no answer within the patience, we too, counts as taking that long.

    def seconds(self, settings: Settings) -> float:
        return self.patience * settings.patience

    def limit(self, ours: float, fastest_peer: float, settings: Settings) -> float:
        needed = min((settings.lead or self.lead) * ours, NEAR * fastest_peer)
        shown = self.horizon * min(ours, fastest_peer) if self.horizon else 0
        return min(self.seconds(settings), max(needed, shown, _LEAST_LIMIT))

    def sides(self, settings: Settings) -> list[str]:
        """Ours, and the same at the commit that the checkout is raced against."""
        return [self.ours, *([at_commit(self.ours, settings.against)] if settings.against else [])]

    def key(self, system: str, name: str, settings: Settings) -> Key:
        return Key(system, name, self.columns, settings.threads)

    def run(self, systems: Sequence[str], settings: Settings, locate: Locate) -> None:
        log, systems = log_in(settings.output), settings.chosen(systems)
        peers = [] if settings.only_ours else list(self.peers)
        if not settings.resume:
            names = [*self.sides(settings), *peers]
            log.forget(self.key(system, name, settings) for system in systems for name in names)
        for system in systems:
            source = locate(system)
            _Heat(self, system, str(source.resolve() if isinstance(source, Path) else source), log, settings).run(peers)


@dataclass
class _Heat:
    """The contest on one system. It makes only the runs that the log lacks."""

    contest: Contest
    system: str
    source: str
    log: Log
    settings: Settings

    def __post_init__(self) -> None:
        self.processes = processes_for(self.settings.threads, self.contest.cold)
        self.clocks = [WARM, COLD] if self.contest.cold else [WARM]
        self.sides = self.contest.sides(self.settings)

    def run(self, peers: list[str]) -> None:
        for name in self.sides:
            self._first_run(name)
        self._first_runs(peers)
        # In turns, so that a machine whose speed drifts favours none.
        for _ in range(REPEATS):
            for name in [*self.sides, *peers]:
                if any(self._lacks_a_repeat(name, clock) for clock in self.clocks) and self.processes.has(name):
                    self._attempt(name, dict.fromkeys(self.clocks, 1 + 3 * self._standing(name).seconds))
        times = sorted((self._standing(name).seconds, name) for name in (*self.sides, *self.contest.peers))
        finishers = ", ".join(f"{name} {seconds:.3g}" for seconds, name in times if seconds < math.inf)
        print(f"{self.system}: {finishers or 'no answer'}", file=sys.stderr, flush=True)

    def _key(self, name: str) -> Key:
        return self.contest.key(self.system, name, self.settings)

    def _standing(self, name: str, clock: str = WARM) -> Standing:
        return self.log[self._key(name)]._replace(clock=clock)

    def _fastest_peer(self, clock: str) -> float:
        return min((self._standing(name, clock).seconds for name in self.contest.peers), default=math.inf)

    def _limit(self, name: str, clock: str) -> float:
        if name in self.sides:
            return self.contest.seconds(self.settings) * (1 if self.contest.capped else 4)
        ours = self._standing(self.contest.ours, clock).seconds
        return self.contest.limit(ours, self._fastest_peer(clock), self.settings)

    def _lacks_a_run(self, name: str, clock: str) -> bool:
        standing = self._standing(name, clock)
        return not standing.runs or (standing.stopped and NEAR * standing.at_least < self._limit(name, clock))

    def _lacks_a_repeat(self, name: str, clock: str) -> bool:
        standing = self._standing(name, clock)
        matters = name in self.sides or standing.seconds <= NEAR * self._fastest_peer(clock)
        alone: list[Any] = [run.get("spent", run[WARM]) for run in standing.solved if not run["paired"]]
        return matters and bool(standing.solved) and len(alone) < REPEATS and sum(alone) < REPEAT_BUDGET

    def _rank(self, name: str) -> tuple[float, float, bool]:
        """The likely fastest go first, since they set the limit for the rest."""
        for_one = self.log.expected(self._key(name)._replace(columns=1)) if CONTENDERS[name].blocks else math.inf
        is_favoured = CONTENDERS[name].direct == (self.contest.columns > 1 or _favours_factorising(self.source))
        return self.log.expected(self._key(name)), for_one, not is_favoured

    def _first_runs(self, names: list[str]) -> None:
        names = sorted(names, key=self._rank)
        while names:
            serial = [name for name in names if not CONTENDERS[name].threaded]
            if self.settings.pairs and names[0] in serial and len(serial) > 1:
                with ThreadPoolExecutor(2) as pool:
                    list(pool.map(lambda name: self._first_run(name, paired=True), serial))
                names = [name for name in names if name not in serial]
            else:
                self._first_run(names.pop(0))

    def _first_run(self, name: str, paired: bool = False) -> None:
        if not any(self._lacks_a_run(name, clock) for clock in self.clocks):
            return
        limits = {clock: self._limit(name, clock) for clock in self.clocks}
        if self._least_time(name) >= max(limits.values()):
            self.log.add(self._key(name), {"outcome": "stopped", "limit": max(limits.values()), "paired": False})
        elif self.processes.has(name):
            self._attempt(name, limits, paired)

    def _least_time(self, name: str) -> float:
        """What other runs imply. Of columns in turn, each is taken to need half as long as a single one did."""
        contender, single = CONTENDERS[split_name(name)[0]], self.log[self._key(name)._replace(columns=1)]
        if contender.slower_than and (faster := self._standing(contender.slower_than)).stopped:
            return faster.at_least
        if self.contest.columns == 1 or not single.runs:
            return 0.0
        if contender.blocks or not single.solved:
            return single.at_least
        set_up = single.median("set_up")
        return set_up + self.contest.columns * (single.seconds - set_up) / 2

    def _attempt(self, name: str, limits: dict[str, float], paired: bool = False) -> None:
        threads = 1 if paired else self.settings.threads
        task = Task(self.source, limits[WARM], threads, self.contest.columns, limits.get(COLD, 0.0))
        conditions = {"limit": task.limit, "cold_limit": task.cold_limit, "paired": paired}
        self.log.add(self._key(name), self.processes.run(name, task) | conditions)
