"""Preconditioners for SciPy's iterative solvers, built on the submatrix method."""
