"""Medians of wall-clock times, and peaks of memory."""

import statistics
import tracemalloc
from collections.abc import Callable, Iterable
from typing import Any

import psutil

from precond.comparison.machine import machine, processor, timed, versions  # noqa: F401 (released here)

BLAS_SPIN = 0.15  # seconds for which OpenBLAS's threads keep a core busy after a call


def median_time(function: Callable[[], Any], repeats: int = 5, budget: float = 2.0) -> float:
    """Seconds a call. The first call warms up, unless it is too long for that to matter.

    A slow function is repeated less, to stay near the budget, but at least three times.
    """
    times: list[float] = []
    while len(times) <= repeats and (len(times) < 3 or sum(times) < budget):
        times.append(timed(function)[1])
    return statistics.median(times[1:] if len(times) > 3 else times)


def side_by_side(*functions: Callable[[], Any], rounds: int = 5, repeats: int = 1) -> list[float]:
    """Median seconds of each function. They take turns, so that a machine whose speed drifts favours none."""
    times: list[list[float]] = [[] for _ in functions]
    for _ in range(rounds):
        for function, own in zip(functions, times, strict=True):
            own += [timed(function)[1] for _ in range(repeats)]
    return [statistics.median(own) for own in times]


def stolen_seconds() -> float:
    """The time for which a virtual machine's host has withheld its cores."""
    return float(getattr(psutil.cpu_times(), "steal", 0.0))


class Stopwatch:
    """A function that keeps the times of its calls."""

    def __init__(self, function: Callable[[Any], Any]) -> None:
        self.function = function
        self.times: list[float] = []

    def __call__(self, argument: Any) -> Any:
        result, seconds = timed(self.function, argument)
        self.times.append(seconds)
        return result

    @property
    def median(self) -> float:
        return statistics.median(self.times)


def peak_memory(function: Callable[[], Any]) -> int:
    """The most bytes held at once during a call. Kernels allocate nothing, so NumPy's count is complete."""
    tracemalloc.start()
    try:
        function()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def geometric_mean(values: Iterable[float]) -> float:
    return statistics.geometric_mean(list(values))
