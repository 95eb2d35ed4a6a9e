"""The one place where input is checked. Everything after it may assume clean arrays of one type."""

from .arguments import check_choice, check_dtype, check_integer, check_max_memory, check_real, check_workers
from .matrix import CheckedMatrix, check_matrix
from .sparse import to_csr
from .vectors import check_near_null, check_vectors

__all__ = [
    "CheckedMatrix",
    "check_choice",
    "check_dtype",
    "check_integer",
    "check_matrix",
    "check_max_memory",
    "check_near_null",
    "check_real",
    "check_vectors",
    "check_workers",
    "to_csr",
]
