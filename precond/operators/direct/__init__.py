"""A factorisation as a preconditioner: our own in a band or by minimum degree, else rslab's or SuperLU's."""

from .analysis import Analysis, Factors
from .costs import Cost, Graph
from .factorisation import Factorisation, analyse
from .preconditioner import DirectPreconditioner
from .small import factors_within

__all__ = ["Analysis", "Cost", "DirectPreconditioner", "Factorisation", "Factors", "Graph", "analyse", "factors_within"]
