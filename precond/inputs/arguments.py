"""Checks of scalar options."""

import math
from collections.abc import Collection
from numbers import Integral, Real
from typing import Any

import numpy as np

from ..errors import InputError
from ..parallel.resources import default_workers


def check_integer(value: Any, name: str, least: int, most: float = math.inf) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral):
        raise TypeError(f"{name} must be an integer, not {value!r}")
    if not least <= int(value) <= most:
        bounds = f"at least {least}" if most == math.inf else f"from {least} to {most}"
        raise InputError(f"{name} must be {bounds}, not {value}")
    return int(value)


def check_real(value: Any, name: str, least: float = -math.inf) -> float:
    if type(value) is not float and (isinstance(value, bool) or not isinstance(value, Real)):
        raise TypeError(f"{name} must be a real number, not {value!r}")
    if not (math.isfinite(value) and float(value) >= least):
        bound = "" if least == -math.inf else f" and at least {least:g}"
        raise InputError(f"{name} must be finite{bound}, not {value}")
    return float(value)


def check_choice(value: Any, name: str, choices: Collection[str]) -> str:
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"{name} must be one of {', '.join(map(repr, choices))}, not {value!r}")
    return value


def check_workers(workers: Any) -> int:
    return default_workers() if workers is None else check_integer(workers, "workers", 1)


def check_max_memory(max_memory: Any) -> float | None:
    """None leaves the limit to what is free, and infinity lifts it."""
    return max_memory if max_memory is None or max_memory == math.inf else check_real(max_memory, "max_memory", 0)


def check_dtype(dtype: Any, is_complex: bool) -> np.dtype:
    """The result's type. A real dtype sets the precision of a complex result."""
    chosen = np.dtype(np.float64 if dtype is None else dtype)
    if chosen.char not in "fdFD":
        raise InputError(f"dtype must be float32, float64, complex64 or complex128, not {chosen}")
    return np.result_type(chosen, np.complex64 if is_complex else np.float32)
