"""How every kernel is compiled and cached."""

import hashlib
import re
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, NoReturn

import numba
import numba.extending

from .cache import cache_for
from .forking import guard_compiler

guard_compiler()

# Nothing in these files ends up in a kernel, so an edit to one needs no new compilation.
_NOT_COMPILED = {"cache.py", "errors.py", "forking.py"}
_RELATIVE_IMPORT = re.compile(r"^from (\.+)([\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)


@cache
def _imported(source: Path) -> set[Path]:
    found = set()
    for dots, module, names in _RELATIVE_IMPORT.findall(source.read_text("utf-8")):
        place = source.parents[len(dots) - 1].joinpath(*module.split("."))
        found |= {place.with_suffix(".py"), *(place / f"{name}.py" for name in re.findall(r"\w+", names))}
    return {path for path in found if path.is_file() and path.name not in _NOT_COMPILED}


@cache
def _fingerprint(source: Path) -> str:
    """A hash of the files whose steps a kernel in this one can call."""
    reached, waiting = set(), {source, Path(__file__)}
    while waiting:
        reached |= waiting
        waiting = {path for known in waiting if known.is_file() for path in _imported(known)} - reached
    digest = hashlib.sha256(str(numba.config.BOUNDSCHECK).encode())  # type: ignore[attr-defined]
    for path in sorted(filter(Path.is_file, reached)):
        digest.update(path.read_bytes())
    return digest.hexdigest()[:8]


# Without Numba's runtime a kernel cannot allocate, but it counts no references and compiles faster.
_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True, "_nrt": False}


class JitDisabledError(RuntimeError):
    """Kernels hold machine instructions, so they cannot run as Python."""


def _refuse(*_: Any) -> NoReturn:
    raise JitDisabledError(
        "NUMBA_DISABLE_JIT is set, but precond's kernels only run compiled; unset it, or set it to 0"
    )


def kernel(function: Callable[..., Any]) -> Any:
    """Compile a function that Python calls. It releases the GIL, and its caller allocates for it."""
    if numba.config.DISABLE_JIT:  # type: ignore[attr-defined]
        return _refuse
    # Numba's cache misses edits to a callee in another file, so its key gets the hash of them all.
    function.__qualname__ += f"_{_fingerprint(Path(function.__code__.co_filename))}"
    dispatcher = numba.njit(**_OPTIONS)(function)
    dispatcher._cache = cache_for(function)
    return dispatcher


def step(function: Callable[..., Any]) -> Any:
    """Compile a function that only kernels call."""
    options: dict[str, Any] = _OPTIONS | {"no_cpython_wrapper": True}
    return numba.njit(**options)(function)


def inlined(function: Callable[..., Any]) -> Any:
    """A step that is pasted into its callers, and so may return a view."""
    return numba.njit(inline="always", **_OPTIONS)(function)


def intrinsic(function: Callable[..., Any]) -> Any:
    """A function given as LLVM instructions. Callers leave out its first parameter."""
    return numba.extending.intrinsic(function)
