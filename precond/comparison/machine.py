"""The clock, and a description of the machine on which times are taken."""

import platform
import time
from collections.abc import Callable
from importlib.metadata import version
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from ..parallel.resources import core_count


def timed(function: Callable[..., Any], *arguments: Any, **options: Any) -> tuple[Any, float]:
    """The result of one call, and its seconds."""
    began = time.perf_counter()
    result = function(*arguments, **options)
    return result, time.perf_counter() - began


def versions() -> str:
    """The versions of the libraries that do the work. Some have no wheel for every platform."""
    names = ["precond", "numpy", "scipy", *filter(find_spec, ("pyamg", "rslab"))]
    return ", ".join(f"{name} {version(name)}" for name in names)


def processor() -> str:
    """The processor's model, its vector instructions, and the cores that this process may use."""
    cpuinfo = Path("/proc/cpuinfo")
    lines = cpuinfo.read_text().splitlines() if cpuinfo.exists() else []
    model = next((line.split(":")[1].strip() for line in lines if line.startswith("model name")), platform.machine())
    # A virtual machine gives one name to processors of several generations.
    flags = next((line.split() for line in lines if line.startswith("flags")), [])
    vectors = " with AVX-512" if "avx512f" in flags else " with AVX2" if "avx2" in flags else ""
    return f"{model}{vectors}, {core_count()} cores"


def machine() -> str:
    """The processor and the software, in one line."""
    return f"{processor()}; Python {platform.python_version()}, {versions()}"
