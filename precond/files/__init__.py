"""Reading users' matrices and vectors, and writing results."""

from typing import TYPE_CHECKING

from ..aliases import lazy

if TYPE_CHECKING:
    from .choose import Model
    from .limits import Limits
    from .read import read_matrix, read_model, read_vector

__all__ = ["Limits", "Model", "read_matrix", "read_model", "read_vector"]

# Saving a preconditioner needs `atomic` alone, and must not wait for the readers.
__getattr__ = lazy(globals(), {"choose": "Model", "limits": "Limits", "read": "read_matrix read_model read_vector"})
