"""Preconditioners for SciPy's iterative solvers, built on the submatrix method, and solvers that choose among them.

To read the source, start at `reference` for the method, at `solver` for `solve`, and at `dropin` for `spsolve`.
"""

import sys as _sys
import typing as _typing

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

# Free-threaded Python lays out its objects differently, so the kernels could not read an array.
# The build imports this module, and so is refused here too.
if "free-threading" in _sys.version:
    raise ImportError(
        "precond does not run on free-threaded Python, even with PYTHON_GIL=1; use the usual build of Python, "
        "on which its kernels release the GIL and run side by side too"
    )

# Each of these loads on first use. Type checkers and PyInstaller read the imports, and Python the table.
if _typing.TYPE_CHECKING:
    from . import plots
    from .comparison.runs import Comparison, compare
    from .comparison.typesetting.markup import Math
    from .dropin import factorized, spsolve
    from .files import read_matrix
    from .gaussian import LogDeterminant, SelectedInverse, inverse_factor, logdet, sample, selected_inverse
    from .krylov import cg
    from .operators.direct import DirectPreconditioner
    from .operators.incomplete import IncompleteCholeskyPreconditioner
    from .operators.multilevel import MultilevelPreconditioner
    from .operators.storage import load, save
    from .operators.submatrix import SubmatrixPreconditioner
    from .solver import Solver, SolveResult, make_preconditioner, solve, split_cg
    from .submatrix.functions import inverse_root, matrix_function, matrix_power, root_residual
    from .submatrix.info import estimate

_HOMES = {
    "comparison.runs": "Comparison compare",
    "comparison.typesetting.markup": "Math",
    "dropin": "factorized spsolve",
    "files": "read_matrix",
    "gaussian": "LogDeterminant SelectedInverse inverse_factor logdet sample selected_inverse",
    "krylov": "cg",
    "operators.direct": "DirectPreconditioner",
    "operators.incomplete": "IncompleteCholeskyPreconditioner",
    "operators.multilevel": "MultilevelPreconditioner",
    "operators.storage": "load save",
    "operators.submatrix": "SubmatrixPreconditioner",
    "solver": "Solver SolveResult make_preconditioner solve split_cg",
    "submatrix.functions": "inverse_root matrix_function matrix_power root_residual",
    "submatrix.info": "estimate",
}

__version__ = "0.1.0"

_aliases.install(_aliases.MOVED)

__getattr__ = _aliases.lazy(globals(), _HOMES)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})


__all__ = [
    "Comparison",
    "DirectPreconditioner",
    "FileFormatError",
    "IncompleteCholeskyPreconditioner",
    "InputError",
    "LogDeterminant",
    "Math",
    "MultilevelPreconditioner",
    "NotConvergedError",
    "NotPositiveDefiniteError",
    "NotSymmetricError",
    "PrecondWarning",
    "SelectedInverse",
    "SolveResult",
    "Solver",
    "SubmatrixPreconditioner",
    "TooLargeError",
    "cg",
    "compare",
    "estimate",
    "factorized",
    "inverse_factor",
    "inverse_root",
    "load",
    "logdet",
    "make_preconditioner",
    "matrix_function",
    "matrix_power",
    "plots",
    "read_matrix",
    "root_residual",
    "sample",
    "save",
    "selected_inverse",
    "solve",
    "split_cg",
    "spsolve",
]
