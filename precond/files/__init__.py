"""Reading users' matrices and vectors, and writing results."""

from precond.files.matrix import read_matrix

__all__ = ["read_matrix"]
