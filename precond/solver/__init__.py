"""Conjugate gradients: the fused iteration, the checks around it, and the choice of preconditioner."""

from .interface import solve, split_cg
from .result import SolveResult

__all__ = ["SolveResult", "solve", "split_cg"]
