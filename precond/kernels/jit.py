"""How every kernel is compiled and cached."""

import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
import numba.extending


def _fingerprint() -> str:
    digest = hashlib.sha256(str(numba.config.BOUNDSCHECK).encode())  # type: ignore[attr-defined]
    for source in sorted(Path(__file__).parent.glob("*.py")):
        digest.update(source.read_bytes())
    return digest.hexdigest()[:8]


_FINGERPRINT = _fingerprint()

# Without Numba's runtime a kernel cannot allocate, but it counts no references and compiles faster.
_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True, "_nrt": False}


def kernel(function: Callable[..., Any]) -> Any:
    """Compile a function that Python calls. It releases the GIL, and its caller allocates for it."""
    # Numba's cache misses edits to a callee in another file, so its key gets the hash of them all.
    function.__qualname__ += f"_{_FINGERPRINT}"
    try:
        return numba.njit(cache=True, **_OPTIONS)(function)
    except RuntimeError:  # No folder is writable: compile in each process.
        return numba.njit(**_OPTIONS)(function)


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
