"""Every preconditioner M, on one base, and their saving and loading."""

from .base import CompiledOperator, Preconditioner

__all__ = ["CompiledOperator", "Preconditioner"]
