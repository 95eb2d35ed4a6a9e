"""A factorisation from a library, as a preconditioner: LAPACK's for a narrow band, else rslab's or SuperLU's."""

from .analysis import Analysis
from .costs import Cost, Graph
from .factorisation import Factorisation, analyse
from .preconditioner import DirectPreconditioner

__all__ = ["Analysis", "Cost", "DirectPreconditioner", "Factorisation", "Graph", "analyse"]
