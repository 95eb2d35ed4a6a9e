"""Racing one of our methods against peers, system by system."""

import math
import sys
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path

from experiments.benchmarks.race.attempt import Task
from experiments.benchmarks.race.contenders import PEERS
from experiments.benchmarks.race.log import Key, Log, Standing, log_in
from experiments.benchmarks.race.probes import envelope_width, has_negative_couplings
from experiments.benchmarks.race.processes import Processes
from experiments.benchmarks.report import Settings
from experiments.benchmarks.systems import cache, files

NEAR = 1.25  # Within this factor of the fastest peer, noise could change the order.
REPEATS = 3
REPEAT_BUDGET = 8.0  # seconds, after which a contender's runs on a system are not repeated
_LEAST_LIMIT = 0.1  # seconds; under this, a first run's cold caches could decide
_NARROW = 1000  # Factorisations tend to win where the envelope is narrower than this.


@dataclass(frozen=True)
class Contest:
    """A peer is stopped once it can change no figure: when it cannot be the fastest peer, and is past the horizon."""

    ours: str = "solve"
    peers: tuple[str, ...] = tuple(PEERS)
    columns: int = 1
    lead: float = 5.0  # the largest ratio to our time that is measured; a larger one counts as this
    horizon: float = 0.0  # Every peer may take this many times as long as the fastest of all.
    patience: float = 1.0  # in units of the setting

    def limit(self, ours: float, fastest_peer: float, settings: Settings) -> float:
        needed = min(self.lead * ours, NEAR * fastest_peer)
        shown = self.horizon * min(ours, fastest_peer) if self.horizon else 0
        return min(self.patience * settings.patience, max(needed, shown, _LEAST_LIMIT))

    def standings(self, log: Log, system: str) -> dict[str, Standing]:
        return {name: log[Key(system, name, self.columns)] for name in (self.ours, *self.peers)}

    def run(self, systems: Sequence[str], settings: Settings, locate: Callable[[str], Path] = cache.locate) -> Log:
        log, systems = log_in(settings.output), settings.chosen(systems)
        timed = [self.ours] if settings.only_ours else [self.ours, *self.peers]
        if not settings.resume:
            log.forget(Key(system, name, self.columns) for system in systems for name in timed)
        with Processes(settings.threads) as processes:
            for system in systems:
                _Heat(self, system, locate(system), log, processes, settings).run(timed[1:])
        return log


@dataclass
class _Heat:
    """The contest on one system."""

    contest: Contest
    system: str
    stem: Path
    log: Log
    processes: Processes
    settings: Settings

    def run(self, peers: list[str]) -> None:
        ours = self.contest.ours
        if not self._standing(ours).runs and self.processes.has(ours):
            self._attempt(ours, 4 * self.contest.patience * self.settings.patience)
        self._first_runs([name for name in peers if self._lacks_a_run(name) and self.processes.has(name)])
        # In turns, so that a machine whose speed drifts favours none.
        for _ in range(REPEATS):
            near = [name for name in peers if self._standing(name).seconds <= NEAR * self._fastest_peer()]
            for name in filter(self._lacks_a_repeat, [ours, *near]):
                if self.processes.has(name):
                    self._attempt(name, 1 + 3 * self._standing(name).seconds)
        times = sorted((each.seconds, name) for name, each in self.contest.standings(self.log, self.system).items())
        finishers = ", ".join(f"{name} {seconds:.3g}" for seconds, name in times if seconds < math.inf)
        print(f"{self.system}: {finishers or 'no answer'}", file=sys.stderr, flush=True)

    def _key(self, name: str) -> Key:
        return Key(self.system, name, self.contest.columns)

    def _standing(self, name: str) -> Standing:
        return self.log[self._key(name)]

    def _fastest_peer(self) -> float:
        return min((self._standing(name).seconds for name in self.contest.peers), default=math.inf)

    def _limit(self) -> float:
        return self.contest.limit(self._standing(self.contest.ours).seconds, self._fastest_peer(), self.settings)

    def _lacks_a_run(self, name: str) -> bool:
        standing = self._standing(name)
        return not standing.runs or (standing.stopped and NEAR * standing.at_least < self._limit())

    def _lacks_a_repeat(self, name: str) -> bool:
        solved = self._standing(name).solved
        alone = [run["seconds"] for run in solved if not run["paired"]]
        return bool(solved) and len(alone) < REPEATS and sum(alone) < REPEAT_BUDGET

    def _first_runs(self, names: list[str]) -> None:
        """The likely fastest go first, since they set the limit for the rest."""
        if not names:
            return
        A = files.load(self.stem).A
        if not has_negative_couplings(A):
            for name in [name for name in names if PEERS[name].negative_couplings]:
                self.log.add(self._key(name), {"outcome": "unfit"})
                names.remove(name)
        narrow = envelope_width(A) < _NARROW
        names.sort(key=lambda name: (self.log.expected(self._key(name)), PEERS[name].direct != narrow))
        while names:
            if self.settings.pairs and not PEERS[names[0]].threaded:
                with ThreadPoolExecutor(2) as pool:
                    serial = [name for name in names if not PEERS[name].threaded]
                    list(pool.map(lambda name: self._first_run(name, paired=True), serial))
                names = [name for name in names if name not in serial]
            else:
                self._first_run(names.pop(0))

    def _first_run(self, name: str, paired: bool = False) -> None:
        limit, single = self._limit(), self.log[Key(self.system, name)]
        if self.contest.columns > 1 and (single.solved or single.stopped) and self._least_time(name, single) > limit:
            self.log.add(self._key(name), {"outcome": "stopped", "limit": limit, "paired": False})
        else:
            self._attempt(name, limit, paired)

    def _least_time(self, name: str, single: Standing) -> float:
        """For many columns, from the time for one. In turn, each is taken to need half as long as that one."""
        if PEERS[name].blocks or single.stopped:
            return single.at_least
        set_up = single.median("set_up")
        return set_up + self.contest.columns * (single.seconds - set_up) / 2

    def _attempt(self, name: str, limit: float, paired: bool = False) -> None:
        task = Task(str(self.stem.resolve()), limit, 1 if paired else self.settings.threads, self.contest.columns)
        self.log.add(self._key(name), self.processes.run(name, task) | {"limit": limit, "paired": paired})
