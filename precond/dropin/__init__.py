"""`spsolve` and `factorized`: SciPy's interface and a direct solve's accuracy, by whichever method is fastest.

interface    SciPy's arguments and results
square       A as it was given, and its residuals
cascade      the methods in turn, until one gives an x that passes
refinement   iterative refinement with one method, and the test that x has to pass
definite     the method for a definite matrix, disguised or not: the solver's own plan
lu           the methods for any other

Vectors are the columns of (n, k) arrays.
"""

from .interface import factorized, spsolve

__all__ = ["factorized", "spsolve"]
