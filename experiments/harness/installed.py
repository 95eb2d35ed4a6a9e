"""The package as a wheel leaves it: with its native library, and without the compiler."""

import shutil
from pathlib import Path

import precond
from precond.toolkit import native


def copy_as_installed(folder: Path) -> None:
    package = folder / "precond"
    shutil.copytree(Path(precond.__file__).parent, package, ignore=shutil.ignore_patterns("__pycache__", "compiler"))
    shutil.copy(native().__file__, package / "kernels")
