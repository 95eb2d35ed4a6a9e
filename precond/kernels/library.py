"""The native library that holds the kernels, and the variant of it that this processor runs.

A wheel has the library beside this file. A checkout names its library by a hash of the sources, and builds it if there
is none of that name, so a stale one is never loaded.
"""

import os
import sys
from functools import cache
from importlib.util import module_from_spec, spec_from_file_location
from pathlib import Path
from typing import Any

ROOT = Path(__file__).parents[2]
FILE_NAME = "_native.pyd" if os.name == "nt" else "_native.abi3.so"


class KernelError(RuntimeError):
    """The kernels cannot be built or loaded as the environment asks."""


def checks_bounds() -> bool:
    return os.environ.get("PRECOND_CHECK_BOUNDS", "0") not in ("", "0")


def cache_folder() -> Path:
    """Of all that a build makes. Each file is named by what it was made from, so any checkouts may share it."""
    return Path(os.environ.get("PRECOND_KERNEL_CACHE") or ROOT / "build" / "kernels").absolute()


def kernel_sources() -> list[Path]:
    return sorted(ROOT.glob("precond/kernels/**/*.py"))


def checkout_library(bounds: bool) -> Path:
    """Where the library of today's sources is, or will be."""
    import hashlib
    import sysconfig

    digest = hashlib.sha256(f"{sysconfig.get_platform()} {bounds}".encode())
    for path in [*kernel_sources(), *sorted(ROOT.glob("precond/compiler/*.*"))]:
        digest.update(path.name.encode() + path.read_bytes())
    return cache_folder() / "libraries" / digest.hexdigest()[:24] / FILE_NAME


def _from_checkout() -> Any:
    path = checkout_library(bounds := checks_bounds())
    if not path.exists():
        import subprocess

        command = [sys.executable, "-m", "precond.compiler", *["--bounds"] * bounds]
        environment = os.environ | {"PRECOND_KERNEL_CACHE": str(cache_folder())}
        print("precond: compiling the kernels that have changed", file=sys.stderr, flush=True)
        done = subprocess.run(command, cwd=ROOT, env=environment, stdin=subprocess.DEVNULL, capture_output=True)
        if done.returncode or not path.exists():
            cause = done.stderr.decode(errors="replace") if done.returncode else "the sources changed meanwhile"
            raise KernelError(f"the kernels could not be built:\n{cause}")
    return module_from_spec(spec_from_file_location(f"{__package__}._native", path))  # type: ignore[arg-type]


@cache
def native() -> Any:
    """The module of compiler/boundary.c."""
    is_checkout = (ROOT / "precond" / "compiler" / "boundary.c").exists()  # Wheels leave the compiler out.
    if checks_bounds() and not is_checkout:
        raise KernelError("PRECOND_CHECK_BOUNDS needs a checkout of precond; unset it")
    try:
        if is_checkout:
            return _from_checkout()
        from . import _native  # type: ignore[attr-defined]
    except ImportError as error:
        raise KernelError(
            f"precond's compiled kernels do not load ({error}); install it again with pip, which also picks a NumPy "
            "that it supports"
        ) from error
    return _native


def variants() -> list[str]:
    """Those that this processor can run, the fastest last."""
    return list(native().variants().split())


@cache
def variant() -> str:
    name = os.environ.get("PRECOND_CPU") or variants()[-1]
    if name not in variants():
        raise KernelError(f"PRECOND_CPU is {name!r}, but this processor runs only {', '.join(variants())}")
    return name


def address(name: str) -> int:
    """Of the code for one signature of a kernel."""
    if not (found := native().address(name.encode(), variants().index(variant()))):
        raise KernelError(f"the compiled kernels lack {name}; they were built from other sources than are running")
    if log := os.environ.get("PRECOND_KERNEL_LOG"):  # `make test-bounds` learns from it that every kernel has run.
        with open(log, "a", encoding="utf-8") as file:
            print(name, file=file)
    return int(found)
