"""Solving A x = b: one loop, the choice of its preconditioner, and the tests that accept its answer.

Start at `loop.refine`. It repeats x ← x + d, and is given three things:

a system      which holds A and computes residuals: `linear_system` is the interface, and `system` the usual case
a plan        which asks the `policy` which of the `stages` to build, and keeps the `correction` that computes each d
an `iterate`  which holds x, and for each right-hand side one of the `criteria` that decide when it is solved

| front end                       | stages                                     | criterion       |
|---------------------------------|--------------------------------------------|-----------------|
| `solve`, `Solver`               | those in `stages.STAGES`                   | `Verifier`      |
| `make_preconditioner`           | the same, on a `trial` whose x is dropped  | `Verifier`      |
| `petsc.solve`                   | PETSc's preconditioners                    | `Verifier`      |
| `split_cg`                      | the given K                                | either of these |
| `krylov.cg` with M              | the given M, then SciPy's `cg`             | `PlainResidual` |
| `dropin.spsolve`, `factorized`  | `solve`'s if A may be definite, then LU    | `BackwardError` |

The way of a call of `solve`: `interface` checks A, and tries the `shortcut` for small systems. `request` checks b, runs
the loop on its columns (`batching`), and makes the `result`. `cg` drives the compiled iteration, whose log `lanczos`
reads. `error_probes` and `error` estimate errors, `guess` recycles solutions, and `memory` shares out `max_memory`.

Other packages import only the names that are declared here.
"""

from typing import TYPE_CHECKING

from ..aliases import lazy
from .batching import batches, block_of
from .cg import CG, Targets
from .correction import Correction, Iteration, Substitution, Update, Watch
from .criteria import BackwardError, Checkpoint, Goal, Norms, PlainResidual
from .interface import prepare, solve
from .iterate import Column, Iterate
from .lanczos import lanczos_bands, per_digit
from .linear_system import Defect, LinearSystem
from .loop import Observer, refine, start
from .plan import Plan
from .policy import Action, Forecast, Move, Progress, choose_against
from .request import Callback, Request
from .result import SolveResult
from .stage import Stage
from .stages import LU, ColumnSample, Direct, Factor, Jacobi, jacobi_rate
from .status import Status
from .system import System

if TYPE_CHECKING:
    from .make import make_preconditioner
    from .solver import Solver
    from .split import split_cg

__all__ = [
    "CG",
    "LU",
    "Action",
    "BackwardError",
    "Callback",
    "Checkpoint",
    "Column",
    "ColumnSample",
    "Correction",
    "Defect",
    "Direct",
    "Factor",
    "Forecast",
    "Goal",
    "Iterate",
    "Iteration",
    "Jacobi",
    "LinearSystem",
    "Move",
    "Norms",
    "Observer",
    "PlainResidual",
    "Plan",
    "Progress",
    "Request",
    "SolveResult",
    "Solver",
    "Stage",
    "Status",
    "Substitution",
    "System",
    "Targets",
    "Update",
    "Watch",
    "batches",
    "block_of",
    "choose_against",
    "jacobi_rate",
    "lanczos_bands",
    "make_preconditioner",
    "per_digit",
    "prepare",
    "refine",
    "solve",
    "split_cg",
    "start",
]

# A call of `solve` needs none of these.
_HOMES = {
    "make": "make_preconditioner",
    "solver": "Solver",
    "split": "split_cg",
}
__getattr__ = lazy(globals(), _HOMES)
