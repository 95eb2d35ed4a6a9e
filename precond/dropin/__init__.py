"""`spsolve` and `factorized`: SciPy's interface and a direct solver's accuracy, by whichever method is fastest.

They run the solver's loop to its `BackwardError` criterion. The plan has `solve`'s stages if A may be definite, and LU
factorisations as its fallbacks.

interface   SciPy's arguments and results
general     the plan for one matrix, a shortcut past the loop, and the warnings. Start here.
hermitian   finds a Hermitian matrix with the same solution as A, and tests cheaply whether it is indefinite
system      A as it was given: its residuals, and the equation for a correction

Vectors are the columns of (n, k) arrays.
"""

from .interface import factorized, spsolve

__all__ = ["factorized", "spsolve"]
