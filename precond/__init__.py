"""Preconditioners for SciPy's iterative solvers, built on the submatrix method."""

from .system import startup as _startup  # noqa: F401  # isort: skip
from importlib import import_module as _import_module
from types import ModuleType as _ModuleType

from . import aliases as _aliases
from .errors import (
    FileFormatError,
    InputError,
    NotConvergedError,
    NotPositiveDefiniteError,
    NotSymmetricError,
    PrecondWarning,
    TooLargeError,
)
from .files import read_matrix
from .operators.direct import DirectPreconditioner
from .operators.multilevel import MultilevelPreconditioner
from .operators.storage import load, save
from .operators.submatrix import SubmatrixPreconditioner
from .solver import Solver, SolveResult, solve, split_cg
from .submatrix.functions import inverse_root, matrix_function, matrix_power, root_residual
from .submatrix.info import estimate

__version__ = "0.1.0"

_aliases.install(_aliases.MOVED)


def __getattr__(name: str) -> _ModuleType:
    """The front ends for MPI load on first use, and so do the modules that earlier releases had here."""
    if name not in ("distributed", "petsc") and f"precond.{name}" not in _aliases.MOVED:
        raise AttributeError(f"module 'precond' has no attribute {name!r}")
    return _import_module(f"precond.{name}")


__all__ = [
    "DirectPreconditioner",
    "FileFormatError",
    "InputError",
    "MultilevelPreconditioner",
    "NotConvergedError",
    "NotPositiveDefiniteError",
    "NotSymmetricError",
    "PrecondWarning",
    "SolveResult",
    "Solver",
    "SubmatrixPreconditioner",
    "TooLargeError",
    "estimate",
    "inverse_root",
    "load",
    "matrix_function",
    "matrix_power",
    "read_matrix",
    "root_residual",
    "save",
    "solve",
    "split_cg",
]
