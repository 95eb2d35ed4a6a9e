"""Reading users' matrices and vectors, and writing results."""

from .choose import Model
from .limits import Limits
from .read import read_matrix, read_model, read_vector

__all__ = ["Limits", "Model", "read_matrix", "read_model", "read_vector"]
