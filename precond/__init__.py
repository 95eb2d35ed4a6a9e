"""Preconditioners for SciPy's iterative solvers, built on the submatrix method."""

from .errors import (
    FileFormatError,
    InputError,
    NotPositiveDefiniteError,
    NotSymmetricError,
    PrecondWarning,
    TooLargeError,
)
from .files import read_matrix
from .functions import inverse_root, matrix_function, matrix_power, root_residual
from .info import estimate
from .multilevel import MultilevelPreconditioner
from .preconditioner import SubmatrixPreconditioner
from .solver import SolveResult, solve, split_cg
from .storage import load, save

__version__ = "0.1.0"

__all__ = [
    "FileFormatError",
    "InputError",
    "MultilevelPreconditioner",
    "NotPositiveDefiniteError",
    "NotSymmetricError",
    "PrecondWarning",
    "SolveResult",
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
