"""How methods look in figures. A look follows from the method alone, so it is the same in every figure and run."""

import hashlib
import math
from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from .methods import Method
from .results import Results
from .typesetting import figures
from .typesetting.markup import Math

CURVES_PER_PANEL = 6

Style = dict[str, Any]

# Colours are Okabe and Ito's and Paul Tol's, which colour-blind readers can tell apart. In grey, the marker, its
# filling and the dashes remain.
_LOOKS: dict[str, tuple[str, Any, bool, tuple[float, ...]]] = {
    "None": ("#000000", "o", False, ()),
    "Jacobi": ("#777777", "s", True, (1, 1.2)),
    "ILU(0)": ("#56B4E9", "v", True, (4, 1.5)),
    "IC(0)": ("#0072B2", "^", False, (2.2, 1.2)),
    "AMG": ("#009E73", "D", True, (5, 1.2, 1, 1.2)),
    "Direct": ("#882255", "X", True, (8, 1.5)),
    "SM": ("#D55E00", "o", True, (6, 1, 2.5, 1)),
    "Scaled": ("#E69F00", "s", False, (3, 2.5)),
    "Cholesky": ("#CC79A7", "<", True, (4, 1, 1, 1, 1, 1)),
    "Adaptive": ("#332288", ">", False, (1, 2.2)),
    "Multilevel": ("#999933", "P", True, (9, 1.2, 1, 1.2)),
    "make_preconditioner": ("#6699CC", "d", False, (2, 1, 2, 1, 6, 1)),
    "solve": ("#661100", "*", True, (12, 1)),
}
_OWN_COLOURS = ("#117733", "#AA4499", "#44AA99", "#EE6677")
_OWN_MARKERS = ("x", "+", "1", "2", "3", "4", "p", (6, 2, 0), (4, 1, 0), (3, 1, 0))
_MARKER_SIZES = {"*": 5.5, "X": 4.5, "P": 4.5, "D": 3.2, "o": 3.8, "s": 3.4}


def look(method: Method) -> Style:
    """The options of `Axes.plot` for a method. An author's own gets them from a hash of its name."""
    if method.kind:
        colour, marker, filled, dashes = _LOOKS[method.kind]
    else:
        picks = hashlib.sha256(str(method.name).encode(errors="replace")).digest()
        colour, marker = _OWN_COLOURS[picks[0] % len(_OWN_COLOURS)], _OWN_MARKERS[picks[1] % len(_OWN_MARKERS)]
        filled, dashes = bool(picks[2] % 2), figures.DASHES[picks[3] % len(figures.DASHES)]
    return {
        "color": colour,
        "linewidth": 0.6 if method.kind == "None" else 1.0,
        "zorder": 2 if method.kind == "None" else 3,  # over the axis, where a run of one step lies
        "marker": marker,
        "markersize": _MARKER_SIZES.get(marker, 4 if method.kind else 5),
        "markerfacecolor": colour if filled else "white",
        "linestyle": (0, dashes) if dashes else "-",
    }


def styles(comparison: Results, methods: Sequence[str] | None = None) -> dict[str, Style]:
    """Give the line style of each chosen method; by default of all."""
    chosen = map(comparison.method, [methods] if isinstance(methods, str) else methods or comparison.names)
    return {
        method.name: look(method)
        | {"label": label(comparison.label(method.name))}
        | comparison.styles.get(method.name, {})
        for method in chosen
    }


def baseline_of(comparison: Results, names: Sequence[str], baseline: str | None) -> str:
    """The method that every panel keeps: the one asked for, else plain CG, else the first."""
    if baseline is not None:
        return comparison.method(baseline).name
    return "None" if "None" in names else names[0]


def panels(names: Sequence[str], baseline: str | None = None, shared: Sequence[str] = ()) -> list[list[str]]:
    """Divide methods among panels, as more than six curves cannot be told apart in grey.

    Each panel has the baseline and the `shared` methods, of which there may be two.
    """
    baseline = names[0] if baseline is None else baseline
    if len(names) <= CURVES_PER_PANEL:
        return [list(names)]
    everywhere = list(dict.fromkeys([baseline, *shared]))
    others = [name for name in names if name not in everywhere]
    count = math.ceil(len(others) / (CURVES_PER_PANEL - len(everywhere)))
    ends = [-(-len(others) * index // count) for index in range(count + 1)]
    return [[*everywhere, *others[start:end]] for start, end in pairwise(ends)]


def default_panels(comparison: Results, names: Sequence[str], baseline: str) -> list[list[str]]:
    """Divide methods among panels such that each of the author's own shares one with SM and ILU(0).

    If there are one or two own methods, they are in every panel, and SM and ILU(0) in the first. If there are more,
    SM and ILU(0) are in every panel.
    """
    if len(names) <= CURVES_PER_PANEL:
        return [list(names)]
    own = [method.name for method in comparison.methods if not method.kind and method.name in names]
    papers = [method.name for method in comparison.methods if method.kind in ("SM", "ILU(0)") and method.name in names]
    first, shared = (papers, own) if len(own) <= 2 else (own, papers)
    return panels([*first, *(name for name in names if name not in first)], baseline, shared)


def with_caveats(
    comparison: Results, chosen: dict[str, Style], is_timed: bool, more: Mapping[str, list[str]] | None = None
) -> dict[str, Style]:
    """Give the styles with labels for a legend, such as "SM (split residual)".

    The brackets warn of the paper's stopping rule and, in a figure that `is_timed`, of a set-up that was not timed.
    `more` holds further remarks by method.
    """
    described = {}
    for name, style in chosen.items():
        caveats = ["split residual"] * comparison.stops_split(name)
        caveats += ["without set-up"] * (is_timed and comparison.method(name).given is not None)
        caveats += (more or {}).get(name, [])
        described[name] = style | {"label": f"{style['label']} ({', '.join(caveats)})"} if caveats else style
    return described


def label(name: str, width: int = 24) -> str:
    """Shorten text in the middle, and keep it from being read as mathematics."""
    fits = len(name) <= width or isinstance(name, Math)
    return figures.literal(name if fits else f"{name[: width // 3]}…{name[-2 * width // 3 :]}")


def legend(figure: Any, chosen: dict[str, Style], **overrides: Any) -> None:
    """Put a legend above the axes of a figure or subfigure, in the fewest rows that fit its width."""
    from matplotlib.lines import Line2D

    handles = [Line2D([], [], **(style | overrides)) for style in chosen.values()]
    labels = [style["label"] for style in chosen.values()]
    spacing: dict[str, Any] = {"handlelength": 1} if overrides else {}
    for rows in range(1, len(labels) + 1):
        columns = math.ceil(len(labels) / rows)
        # Matplotlib before 3.10 would leave out a label that begins with an underscore, so the texts are set later.
        blanks = [" "] * len(labels)
        drawn = figure.legend(handles, blanks, loc="outside upper center", ncols=columns, handletextpad=0.4, **spacing)
        for text, label in zip(drawn.get_texts(), labels, strict=True):
            text.set_text(label)
        if columns == 1 or drawn.get_window_extent().width <= 0.97 * figure.bbox.width:
            break
        drawn.remove()


def stack(
    groups: list[list[str]], chosen: dict[str, Style], height: float, wide: bool = False
) -> tuple[Any, list[Any]]:
    """A figure, and a part of it for each group of methods, with the group's legend and `height` inches under it."""
    heights = np.full(len(groups), height + 0.25)
    heights[[0, -1]] += 0.14 * (len(groups) > 1)  # for the title, and for the name of the axis
    figure = figures.blank(heights.sum(), wide)
    parts: list[Any] = (
        [figure] if len(groups) == 1 else [*np.ravel(figure.subfigures(len(groups), 1, False, height_ratios=heights))]
    )
    for part, group in zip(parts, groups, strict=True):
        legend(part, {name: chosen[name] for name in group})
    return figure, parts
