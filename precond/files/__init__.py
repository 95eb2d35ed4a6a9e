"""Reading users' matrices and vectors, and writing results."""

from .limits import Limits
from .read import read_matrix, read_vector

__all__ = ["Limits", "read_matrix", "read_vector"]
