"""The figures of a comparison. Each takes the result of `precond.compare`, and is a matplotlib Figure.

`save` writes a figure to a file. `show_figure` and `show` display figures and tables in a notebook.
"""

from .comparison.anatomy import patterns, spectra
from .comparison.display import show, show_figure
from .comparison.plots import convergence, iterations, profile, times
from .comparison.typesetting.figures import save

__all__ = ["convergence", "iterations", "patterns", "profile", "save", "show", "show_figure", "spectra", "times"]
