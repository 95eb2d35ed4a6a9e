"""The figures of a comparison. Each function takes the result of `precond.compare`, and gives a matplotlib Figure."""

from .comparison.anatomy import patterns, spectra
from .comparison.plots import convergence, iterations, profile, times
from .comparison.typesetting.figures import save

__all__ = ["convergence", "iterations", "patterns", "profile", "save", "spectra", "times"]
