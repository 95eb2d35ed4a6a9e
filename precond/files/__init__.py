"""Reading users' matrices and vectors, and writing results."""

from precond.files.limits import Limits
from precond.files.read import read_matrix, read_vector

__all__ = ["Limits", "read_matrix", "read_vector"]
