"""Algebraic multigrid with submatrix factors as its smoothers."""

from .near_null import node_size
from .preconditioner import MultilevelPreconditioner
from .work import expected_work

__all__ = ["MultilevelPreconditioner", "expected_work", "node_size"]
