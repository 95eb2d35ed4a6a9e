"""Medians of wall-clock times, and the machine that they were taken on."""

import platform
import statistics
import time
import tracemalloc
from collections.abc import Callable, Iterable
from importlib.metadata import version
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import psutil

from precond.toolkit import core_count

BLAS_SPIN = 0.15  # seconds for which OpenBLAS's threads keep a core busy after a call


def timed(function: Callable[..., Any], *arguments: Any, **options: Any) -> tuple[Any, float]:
    """The result of one call, and its seconds."""
    began = time.perf_counter()
    result = function(*arguments, **options)
    return result, time.perf_counter() - began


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


def versions() -> str:
    """Of the libraries that do the work. Some have no wheel for every platform."""
    names = ["precond", "numpy", "scipy", *filter(find_spec, ("pyamg", "rslab"))]
    return ", ".join(f"{name} {version(name)}" for name in names)


def processor() -> str:
    cpuinfo = Path("/proc/cpuinfo")
    lines = cpuinfo.read_text().splitlines() if cpuinfo.exists() else []
    model = next((line.split(":")[1].strip() for line in lines if line.startswith("model name")), platform.machine())
    # A virtual machine gives one name to processors of several generations.
    flags = next((line.split() for line in lines if line.startswith("flags")), [])
    vectors = " with AVX-512" if "avx512f" in flags else " with AVX2" if "avx2" in flags else ""
    return f"{model}{vectors}, {core_count()} cores"


def machine() -> str:
    return f"{processor()}; Python {platform.python_version()}, {versions()}"
