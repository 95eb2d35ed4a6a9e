"""Our factors under PETSc's solvers. petsc4py is imported only when it is needed.

`pc` holds the preconditioner and the smoother for a program's own KSP. `solve` is `precond.solver` on ranks: `ranks`
gives it MPI's reductions, `system` a rank's rows, `stages` PETSc's preconditioners, and `cg` the iteration.
"""

from .interface import prepared as prepared  # for the benchmarks, with no promise to others
from .interface import solve
from .pc import SubmatrixPC, SubmatrixSmoother

__all__ = ["SubmatrixPC", "SubmatrixSmoother", "solve"]
