"""`cg`: SciPy's function, on the solver's loop.

interface   SciPy's arguments and results
system      A as it was given, and the residual of x in the type that is returned
shortcut    a few plain steps, which finish an easy system before `solve` has checked A
stages      our compiled CG with the caller's M, and SciPy's own CG for what that cannot take
"""

from .interface import cg

__all__ = ["cg"]
