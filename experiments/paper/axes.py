"""Axes and legends that the paper's figures have in common."""

from typing import Any

PUBLISHED = {"color": "0.55", "linewidth": 0.8, "markersize": 2.5}


def doubling_axis(axes: Any, label: str, ylabel: str | None = None) -> None:
    """Make both axes logarithmic, the horizontal one in powers of two."""
    axes.set_xscale("log", base=2)
    axes.set_yscale("log")
    axes.set(xlabel=label, ylabel=ylabel)


def legend_below(figure: Any, columns: int) -> None:
    """One legend for all panels, each label once."""
    found: dict[str, Any] = {}
    for axes in figure.axes:
        handles, labels = axes.get_legend_handles_labels()
        found.update(zip(labels, handles, strict=True))
    figure.legend(found.values(), found.keys(), loc="outside lower center", ncols=columns)
