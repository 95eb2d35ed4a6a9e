"""Whether other programs keep a team's threads from their cores.

A team's threads wait for each other at every step, so one that is descheduled stalls them all. They never sleep:
CPU time that falls short of the clock was taken from them. No result depends on the number of threads.
"""

import time
from collections.abc import Callable
from typing import Any

_WAKING = 3e-4  # seconds before a follower can be expected to run
_WINDOW = 0.03  # seconds: several of the scheduler's time slices
# One rival on a team's core takes half of it. The team gives up a thread when more than this is missing.
_MISSING_CORES = 0.35
_FIRST_REST, _LONGEST_REST = 0.1, 2.0  # seconds before the full team is tried again; doubled while it keeps failing


class Contention:
    def __init__(self) -> None:
        self.clock = self.missing = self.until = 0.0
        self.allowed, self.rest = 1, _FIRST_REST

    def usable(self, threads: int) -> int:
        return min(threads, self.allowed) if time.perf_counter() < self.until else threads

    def follow(self, ended: list[float], began: float, function: Callable[..., Any], *arguments: Any) -> None:
        """Run a follower, and count the time that it was denied while its leader ran."""
        used = time.thread_time()
        function(*arguments)
        self.missing += max(min([*ended, time.perf_counter()]) - began - _WAKING - (time.thread_time() - used), 0)

    def record(self, threads: int, seconds: float, used: float) -> None:
        """Count a leader's run, and the CPU time that it got."""
        self.clock, self.missing = self.clock + seconds, self.missing + seconds - used
        if self.clock < _WINDOW:
            return
        cores, self.clock, self.missing = self.missing / self.clock, 0.0, 0.0
        if cores > _MISSING_CORES:
            self.allowed, self.until = max(threads - round(2 * cores), 1), time.perf_counter() + self.rest
        self.rest = min(2 * self.rest, _LONGEST_REST) if cores > _MISSING_CORES else _FIRST_REST


contention = Contention()
