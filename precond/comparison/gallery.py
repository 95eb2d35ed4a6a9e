"""The standard figures of a comparison, by the names of their files."""

from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from ..errors import InputError
from . import anatomy, plots
from .results import Results
from .typesetting.figures import save_pages

_OF_ALL_MATRICES: dict[str, Callable[..., Any]] = {
    "iterations": plots.iterations,
    "profile_iterations": partial(plots.profile, measure="iterations"),
    "profile_time": partial(plots.profile, measure="time"),
    "times": plots.times,
}
_OF_ONE_MATRIX: dict[str, Callable[..., Any]] = {
    "convergence": plots.convergence,
    "convergence_time": partial(plots.convergence, against="time"),
    "spectra": anatomy.spectra,
    "patterns": anatomy.patterns,
}
FIGURES = (*_OF_ALL_MATRICES, *_OF_ONE_MATRIX)


def check_figures(names: Sequence[str]) -> list[str]:
    """Give a name or several as a list, if each is that of a figure."""
    names = [names] if isinstance(names, str) else list(names)
    for name in names:
        if name not in FIGURES:
            raise InputError(f"there is no figure {name!r}; choose from {', '.join(FIGURES)}")
    return list(dict.fromkeys(names))


def save_figures(results: Results, folder: Path, names: Sequence[str], matrices: Sequence[str]) -> list[Path]:
    """Write each figure as NAME.pdf. A figure of one matrix gets a page for each of the `matrices`."""
    written = []
    for name in names:
        if name in _OF_ONE_MATRIX:
            draw = partial(_OF_ONE_MATRIX[name], results)
            written += [save_pages(map(draw, matrices), folder / f"{name}.pdf")] if matrices else []
        elif name != "times" or any(method.setup is not None for method in results.methods):
            written.append(save_pages([_OF_ALL_MATRICES[name](results)], folder / f"{name}.pdf"))
    return written
