"""Algebraic multigrid with submatrix factors as its smoothers."""

from .preconditioner import MultilevelPreconditioner

__all__ = ["MultilevelPreconditioner"]
