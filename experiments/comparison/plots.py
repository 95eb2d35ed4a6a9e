"""Figures of a comparison's runs. A method has the same look in all of them."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from experiments.comparison.kernels import Array
from experiments.comparison.published import published
from experiments.comparison.runs import Comparison
from experiments.harness import figures
from precond.errors import InputError

CURVE_POINTS = 240
CURVES_PER_PANEL = 6
SHORTEST_MS = 0.01
MEASURES = {"time": ("total_time", "set-up and solve time"), "iterations": ("iterations", "iterations")}


def styles(comparison: Comparison, methods: Sequence[str] | None = None) -> dict[str, dict[str, Any]]:
    """Give the line style of each chosen method; by default of all."""
    names = comparison.names
    if unknown := [name for name in methods or () if name not in names]:
        raise InputError(f"{unknown[0]!r} was not compared; choose from {', '.join(names)}")
    return {name: figures.series(names.index(name), label=label(name)) for name in methods or names}


def panels(names: Sequence[str]) -> list[list[str]]:
    """Share methods evenly among panels, as more than six curves cannot be told apart in grey."""
    size = math.ceil(len(names) / math.ceil(len(names) / CURVES_PER_PANEL))
    return [list(names[start : start + size]) for start in range(0, len(names), size)]


def label(name: str, width: int = 24) -> str:
    """Shorten a name in the middle, and keep it from being read as mathematics."""
    return figures.literal(name if len(name) <= width else f"{name[: width // 3]}…{name[-2 * width // 3 :]}")


def legend(figure: "figures.Figure", chosen: dict[str, dict[str, Any]], **overrides: Any) -> None:
    """Put one legend above the axes."""
    from matplotlib.lines import Line2D

    handles = [Line2D([], [], **(style | overrides)) for style in chosen.values()]
    labels = [style["label"] for style in chosen.values()]
    entry_width = (0.22 if overrides else 0.38) + 0.043 * max(map(len, labels))
    rows = math.ceil(len(labels) / max(1, int(figure.get_figwidth() / entry_width)))
    figure.set_figheight(figure.get_figheight() + 0.14 * rows)
    spacing: dict[str, Any] = {"handlelength": 1, "handletextpad": 0.4} if overrides else {}
    figure.legend(handles, labels, loc="outside upper center", ncols=math.ceil(len(labels) / rows), **spacing)


def iterations(comparison: Comparison, methods: Sequence[str] | None = None, paper: bool = False) -> "figures.Figure":
    """Iteration counts, a line for each matrix. With `paper`, a bar marks each published count."""
    chosen, rows = styles(comparison, methods), comparison.rows
    height = 0.6 + len(rows) * max(0.115, 0.02 * len(chosen))
    shares = (max(4, 32 // len(chosen)), 1) if len(chosen) < 6 else (3, 1)
    figure, (axes, failures) = figures.subplots(1, 2, height=height, sharey=True, width_ratios=shares)
    for slot, (name, style) in enumerate(chosen.items()):
        style = style | {"linestyle": "none"}
        runs = [row.runs[name] for row in rows]
        # Each method has its own level within a line, so that equal counts do not hide each other.
        levels = np.arange(len(rows)) + 0.5 * (slot + 0.5) / len(chosen) - 0.25
        axes.plot([run.iterations if run.converged else np.nan for run in runs], levels, **style)
        failures.plot([np.nan if run.converged else slot for run in runs], range(len(rows)), **style)
        if paper:
            counts = [(row := published(line.case)) and row.counts.get(name) for line in rows]
            axes.plot([count or np.nan for count in counts], levels, **_PUBLISHED)
    _log_axis(axes.xaxis, [run.iterations or 0 for _, _, run in comparison.runs() if run.converged])
    axes.set(xlabel="CG iterations", ylim=(len(rows) - 0.4, -0.6))
    axes.set_yticks(range(len(rows)), [label(row.case.label) for row in rows])
    failures.set(xticks=[], xlim=(-0.7, len(chosen) - 0.3), facecolor="0.95", xlabel="failed")
    failures.tick_params(left=False)
    failures.spines["left"].set_visible(False)
    legend(figure, chosen | ({"": _PUBLISHED} if paper else {}), linestyle="none")
    return figure


_PUBLISHED = {
    "marker": "|",
    "markersize": 7,
    "color": "0.3",
    "linestyle": "none",
    "zorder": 1,
    "label": "paper",
}


def convergence(
    comparison: Comparison, matrices: Sequence[str] | None = None, methods: Sequence[str] | None = None
) -> "figures.Figure":
    """The residual of CG's recurrence against the iteration, a panel for each matrix."""
    chosen = styles(comparison, methods)
    rows = comparison.rows if matrices is None else [comparison.row(name) for name in matrices]
    groups = panels(list(chosen))
    cells = [(row, group) for row in rows for group in groups]
    columns = 1 if len(cells) <= 3 else 2 if len(cells) == 4 or len(groups) == 2 else 3
    lines = math.ceil(len(cells) / columns)
    figure, grid = figures.subplots(lines, columns, wide=columns > 1, height=0.4 + 1.7 * lines, squeeze=False)
    for axes, (row, group) in zip(grid.flat, cells, strict=False):
        for slot, name in enumerate(group):
            history = row.runs[name].history
            steps = _thin(history)
            # The marks are staggered, so that curves which coincide can be told apart.
            marks = (0.15 * (slot + 1) / len(group), 0.15)
            values = np.maximum(history[steps], comparison.protocol.rtol * (1e-3 if steps.size > 1 else 0.2))
            # A run of one step has no line, so its mark is kept inside the axes.
            axes.plot(steps, values, **chosen[name], markevery=marks if steps.size > 1 else 1, linewidth=0.9)
        axes.axhline(comparison.protocol.rtol, color="0.5", linewidth=0.6, zorder=1)
        longest = max(10, *(row.runs[name].history.size for name in chosen))
        axes.set(title=label(row.case.label, 40), yscale="log", xscale="log", xlim=(0.9, 1.2 * longest))
        axes.set_ylim(bottom=comparison.protocol.rtol / 10)
    for axes in grid.flat[len(cells) :]:
        axes.remove()
    figure.supxlabel("iteration", fontsize="medium")
    figure.supylabel("relative residual", fontsize="medium")
    legend(figure, chosen)
    return figure


def _thin(history: Array) -> Array:
    """Choose the iterations to draw: the lowest and highest residual in each stretch of a log axis."""
    if history.size < 2:
        return np.arange(0)
    edges = np.unique(np.geomspace(1, history.size, CURVE_POINTS // 2).round().astype(int))
    stretches = np.split(np.arange(1, history.size), edges[1:-1] - 1)
    kept = [steps[pick(history[steps])] for steps in stretches for pick in (np.argmin, np.argmax)]
    return np.unique([*kept, history.size - 1])


def profile_ratios(comparison: Comparison, measure: str, methods: Sequence[str]) -> Array:
    """Each method's cost over the least of them, by matrix and method. Infinite without convergence."""
    if measure not in MEASURES:
        raise InputError(f"measure must be one of {', '.join(MEASURES)}, not {measure!r}")
    runs = [[row.runs[name] for name in methods] for row in comparison.rows]
    field = MEASURES[measure][0]
    costs = np.array([[getattr(run, field) if run.converged else np.inf for run in row] for row in runs])
    costs = np.maximum(costs, 1.0 if measure == "iterations" else 1e-9)
    return np.divide(costs, costs.min(axis=1, keepdims=True), out=costs.copy(), where=np.isfinite(costs))


def profile(comparison: Comparison, measure: str = "time", methods: Sequence[str] | None = None) -> "figures.Figure":
    """Dolan and Moré's performance profile: the share of matrices solved within a factor of the best."""
    chosen = styles(comparison, methods)
    ratios = profile_ratios(comparison, measure, list(chosen))
    limit = 1.5 * ratios[np.isfinite(ratios)].max(initial=2)
    groups = panels(list(chosen))
    figure, grid = figures.subplots(len(groups), height=0.6 + 1.7 * len(groups), sharex=True, squeeze=False)
    for axes, group in zip(grid.flat, groups, strict=True):
        for slot, name in enumerate(group):
            column = ratios[:, list(chosen).index(name)]
            marks = limit ** ((np.arange(6) + (slot + 0.5) / len(group)) / 6)
            factors = np.unique([1, *column[np.isfinite(column)], *marks, limit])
            shares = (column <= factors[:, None]).mean(axis=1)
            axes.step(factors, shares, where="post", markevery=list(np.isin(factors, marks)), **chosen[name])
        axes.set(xscale="log", xlim=(1, limit), ylim=(-0.02, 1.02), ylabel="share of matrices")
    axes.set_xlabel(f"{MEASURES[measure][1]}, as a multiple of the best")
    _plain_numbers(axes.xaxis)
    legend(figure, chosen)
    return figure


def times(comparison: Comparison, methods: Sequence[str] | None = None) -> "figures.Figure":
    """Set-up against solve time of the converged runs, a panel for each method that has a set-up.

    Below the diagonal, the set-up took longer than the solve. Times under 0.01 ms are drawn at 0.01.
    """
    with_setup = [method.name for method in comparison.methods if method.setup is not None]
    chosen = {name: style for name, style in styles(comparison, methods).items() if name in with_setup}
    if not chosen:
        raise InputError("none of these methods has a separate set-up to plot")
    points = {}
    for name in chosen:
        runs = [row.runs[name] for row in comparison.rows if row.runs[name].converged]
        seconds = np.array([(run.setup_time, run.solve_time) for run in runs]).reshape(-1, 2)
        points[name] = np.maximum(1e3 * seconds, SHORTEST_MS)
    everything = np.concatenate(list(points.values()))
    columns = min(len(chosen), 2 if len(chosen) <= 4 else 3)
    lines = math.ceil(len(chosen) / columns)
    height = 0.4 + lines * min(2.4, 3.1 / columns)
    figure, grid = figures.subplots(lines, columns, height=height, squeeze=False, sharex=True, sharey=True)
    for axes, (name, style) in zip(grid.flat, chosen.items(), strict=False):
        axes.plot(
            *points[name].T,
            **(style | {"linestyle": "none", "markersize": 2.4, "markeredgewidth": 0.4, "markeredgecolor": "black"}),
        )
        for axis in (axes.xaxis, axes.yaxis):
            _log_axis(axis, everything.ravel())
            axis.get_major_locator().set_params(numticks=4)
        axes.plot(axes.get_xlim(), axes.get_xlim(), color="0.5", linewidth=0.6, zorder=1)
        axes.set_title(style["label"], pad=2)
    for slot in range(len(chosen), grid.size):
        grid.flat[slot].remove()
        grid.flat[slot - columns].tick_params(labelbottom=True)
    figure.supxlabel("set-up time (ms)", fontsize="medium")
    figure.supylabel("solve time (ms)", fontsize="medium")
    return figure


def _log_axis(axis: Any, values: Any) -> None:
    """Make an axis logarithmic, with limits that hold even if there is nothing to draw."""
    shown = [value for value in values if value > 0] or [1, 10]
    letter = axis.axis_name
    axis.axes.set(**{f"{letter}lim": (min(shown) / 1.5, max(shown) * 1.5), f"{letter}scale": "log"})
    _plain_numbers(axis)


def _plain_numbers(axis: Any) -> None:
    low, high = axis.get_view_interval()
    axis.set_major_formatter("{x:g}")
    axis.set_minor_formatter(lambda x, _: f"{x:g}" * bool(high < 30 * low and f"{x:.0e}"[0] in "25"))
