"""Our factors under PETSc's solvers. petsc4py is imported only when it is needed.

`pc` holds the preconditioner and the smoother for a program's own KSP. `solve` needs no PETSc code: `system` checks
the rows and measures residuals, `stages` and `ladder` choose the preconditioner, and `iteration` runs PETSc's CG.
"""

from .interface import solve
from .pc import SubmatrixPC, SubmatrixSmoother

__all__ = ["SubmatrixPC", "SubmatrixSmoother", "solve"]
