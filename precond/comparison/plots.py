"""Figures of a comparison's runs. A method has the same look in all of them."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from ..errors import InputError
from ..kernels.comparison import Array
from .measure import timeline
from .published import published
from .runs import Comparison, Row
from .styles import Style, baseline_of, label, legend, panels, stack, styles
from .typesetting import figures

__all__ = ["convergence", "iterations", "label", "legend", "panels", "profile", "profile_ratios", "styles", "times"]

CURVE_POINTS = 160
SHORTEST_MS = 0.01
MEASURES = {"time": ("total_time", "set-up and solve time"), "iterations": ("iterations", "iterations")}


def _groups(
    comparison: Comparison, methods: Sequence[str] | None, baseline: str | None
) -> tuple[dict[str, Style], list[list[str]]]:
    """The styles of the methods and of the baseline, and their panels."""
    names = list(styles(comparison, methods))
    baseline = baseline_of(comparison, names, baseline)
    chosen = styles(comparison, names if baseline in names else [baseline, *names])
    return chosen, panels(list(chosen), baseline)


def iterations(comparison: Comparison, methods: Sequence[str] | None = None, paper: bool = False) -> "figures.Figure":
    """Iteration counts, a line for each matrix. With `paper`, a bar marks each published count."""
    chosen, rows = styles(comparison, methods), comparison.rows
    height = min(8.5, 0.75 + 0.04 * len(chosen) + len(rows) * max(0.115, 0.02 * len(chosen)))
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
    axes.set_yticks(range(len(rows)), [label(comparison.title(row.case)) for row in rows])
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
    comparison: Comparison,
    matrices: Sequence[str] | None = None,
    methods: Sequence[str] | None = None,
    *,
    against: str = "iterations",
    baseline: str | None = None,
    limit: float | None = None,
    wide: bool = False,
) -> "figures.Figure":
    """The residual of CG's recurrence against "iterations", or "time" with the set-up, a panel for each matrix.

    The axis runs from 0 to `limit`, in iterations or ms; by default, until the last preconditioner has converged.
    """
    if against not in MEASURES:
        raise InputError(f"against must be one of {', '.join(MEASURES)}, not {against!r}")
    chosen, groups = _groups(comparison, methods, baseline)
    matrices = [matrices] if isinstance(matrices, str) else matrices
    rows = comparison.rows if matrices is None else [comparison.row(name) for name in matrices]
    columns = min(len(rows), 4) if wide else 1 if len(rows) * len(groups) <= 3 else min(len(rows), 2)
    lines, rtol = math.ceil(len(rows) / columns), comparison.protocol.rtol
    figure, parts = stack(groups, chosen, lines * (2.0 if len(groups) == columns == 1 else 1.55), wide)
    grids = [part.subplots(lines, columns, squeeze=False).ravel() for part in parts]
    for index, row in enumerate(rows):
        curves = {name: _curve(comparison, row, name, against) for name in chosen}
        solved = [name for name in chosen if row.runs[name].converged]
        ends = [
            curves[name][0].max(initial=0) for name in [name for name in solved if name != "None"] or solved or chosen
        ]
        end = limit or 1.04 * max(ends) or 1
        peak = max(values[places <= end].max(initial=1) for places, values in curves.values())
        for grid, group in zip(grids, groups, strict=True):
            axes = grid[index]
            for slot, name in enumerate(group):
                _draw_curve(axes, *curves[name], end, (slot + 0.5) / len(group), chosen[name])
            axes.axhline(rtol, color="0.5", linewidth=0.6, zorder=1)
            axes.set(yscale="log", xlim=(0, end), ylim=(rtol / 10, 3 * peak))
            axes.yaxis.get_major_locator().set_params(numticks=6)
            axes.xaxis.get_major_locator().set_params(nbins=6 // min(columns, 2), integer=against == "iterations")
            if grid is grids[0] or len(rows) > 1:
                axes.set_title(label(comparison.title(row.case), 40 // min(columns, 2)), pad=2)
            if grid is grids[-1] and index + columns >= len(rows):
                axes.set_xlabel("iteration" if against == "iterations" else "time with set-up (ms)")
            if index % columns == 0:
                axes.set_ylabel("relative residual")
    for grid in grids:
        for axes in grid[len(rows) :]:
            axes.remove()
    return figure


def _curve(comparison: Comparison, row: Row, name: str, against: str) -> tuple[Array, Array]:
    run, protocol = row.runs[name], comparison.protocol
    values = np.clip(np.nan_to_num(run.history, nan=np.inf), protocol.rtol / 5, 1e30)  # The last mark stays in view.
    if against == "iterations" or not values.size:
        return np.arange(values.size), values
    with threadpool_limits(protocol.threads):
        seconds = timeline(row.case, comparison.method(name), run, protocol.rtol, protocol.limit(row.case))
    if (steps := np.diff(seconds)).size:  # An iteration far longer than the others holds a set-up on the way.
        waits = np.flatnonzero(steps > 5 * np.median(steps)) + 1
        seconds = np.insert(seconds, waits, seconds[waits] - np.median(steps))
        values = np.insert(values, waits, values[waits - 1])
    return 1e3 * np.append(0, seconds), np.append(values[0], values)  # level during the set-up


def _draw_curve(axes: Any, places: Array, values: Array, end: float, phase: float, style: Style) -> None:
    """Marks are staggered, so that curves which coincide can be told apart, and the last point has one."""
    kept = _thin(values[: np.searchsorted(places, end) + 1])
    spots = (np.arange(5) + phase) * end / 5
    marked = np.searchsorted(places[kept], spots[spots < places.max(initial=0)])
    marks = sorted({*marked.tolist(), len(kept) - 1} - {-1})
    axes.plot(places[kept], values[kept], **({"markevery": marks} | style))


def _thin(history: Array) -> Array:
    """Choose the iterations to draw: the first, the last, and the lowest and highest residual of each stretch."""
    if history.size <= CURVE_POINTS:
        return np.arange(history.size)
    stretches = np.array_split(np.arange(1, history.size), CURVE_POINTS // 2 - 1)
    kept = [steps[pick(history[steps])] for steps in stretches for pick in (np.argmin, np.argmax)]
    return np.unique([0, 1, *kept, history.size - 1])


def profile_ratios(comparison: Comparison, measure: str, methods: Sequence[str]) -> Array:
    """Each method's cost over the least of them, by matrix and method. Infinite without convergence."""
    if measure not in MEASURES:
        raise InputError(f"measure must be one of {', '.join(MEASURES)}, not {measure!r}")
    runs = [[row.runs[name] for name in methods] for row in comparison.rows]
    field = MEASURES[measure][0]
    costs = np.array([[getattr(run, field) if run.converged else np.inf for run in row] for row in runs])
    costs = np.maximum(costs, 1.0 if measure == "iterations" else 1e-9)
    return np.divide(costs, costs.min(axis=1, keepdims=True), out=costs.copy(), where=np.isfinite(costs))


def profile(
    comparison: Comparison, measure: str = "time", methods: Sequence[str] | None = None, *, baseline: str | None = None
) -> "figures.Figure":
    """Dolan and Moré's performance profile: the share of matrices solved within a factor of the best.

    Unless it is asked for, the direct solver stays out of a profile of iterations, where it would be the best of all.
    """
    if measure == "iterations" and methods is None:
        methods = [method.name for method in comparison.methods if method.kind != "Direct"]
    chosen, groups = _groups(comparison, methods, baseline)
    ratios = profile_ratios(comparison, measure, list(chosen))
    limit = 1.5 * ratios[np.isfinite(ratios)].max(initial=2)
    figure, parts = stack(groups, chosen, 2.0 if len(groups) == 1 else 1.55)
    for part, group in zip(parts, groups, strict=True):
        axes = part.subplots()
        for slot, name in enumerate(group):
            column = ratios[:, list(chosen).index(name)]
            marks = limit ** ((np.arange(6) + (slot + 0.5) / len(group)) / 6)
            factors = np.unique([1, *column[np.isfinite(column)], *marks, limit])
            shares = (column <= factors[:, None]).mean(axis=1)
            axes.step(factors, shares, where="post", markevery=list(np.isin(factors, marks)), **chosen[name])
        axes.set(xscale="log", xlim=(1, limit), ylim=(-0.02, 1.02), ylabel="share of matrices")
        axes.set_yticks(np.linspace(0, 1, 5))
        _plain_numbers(axes.xaxis)
    axes.set_xlabel(f"{MEASURES[measure][1]}, as a multiple of the best")
    return figure


def times(
    comparison: Comparison, methods: Sequence[str] | None = None, *, baseline: str | None = None
) -> "figures.Figure":
    """Set-up against solve time of the converged runs, a panel for each method that has a set-up.

    Below the diagonal, the set-up took longer than the solve. Times under 0.01 ms, and a set-up that is absent,
    are drawn at 0.01. With more than six methods, every panel has the baseline too.
    """
    every, groups = _groups(comparison, methods, baseline)
    kept = [baseline_of(comparison, list(every), baseline)] if len(groups) > 1 or baseline else []
    chosen = {name: style for name, style in every.items() if comparison.method(name).setup is not None}
    if not chosen:
        raise InputError("none of these methods has a separate set-up to plot")
    points = {}
    for name in *chosen, *kept:
        runs = [row.runs[name] for row in comparison.rows if row.runs[name].converged]
        seconds = np.array([(run.setup_time, run.solve_time) for run in runs]).reshape(-1, 2)
        points[name] = np.fmax(1e3 * seconds, SHORTEST_MS)
    everything = np.concatenate(list(points.values()))
    columns = min(len(chosen), 2 if len(chosen) <= 4 else 3)
    lines = math.ceil(len(chosen) / columns)
    height = 0.4 + 0.2 * len(kept) + lines * min(2.4, 3.1 / columns)
    figure, grid = figures.subplots(lines, columns, height=height, squeeze=False, sharex=True, sharey=True)
    for axes, name in zip(grid.flat, chosen, strict=False):
        for shown in dict.fromkeys([*kept, name]):
            small = {"linestyle": "none", "markersize": 0.65 * every[shown]["markersize"], "markeredgewidth": 0.5}
            axes.plot(*points[shown].T, **(every[shown] | small))
        for axis in (axes.xaxis, axes.yaxis):
            _log_axis(axis, everything.ravel())
            axis.get_major_locator().set_params(numticks=4)
        axes.plot(axes.get_xlim(), axes.get_xlim(), color="0.5", linewidth=0.6, zorder=1)
        axes.set_title(label(comparison.label(name), 48 // columns), pad=2)
    if kept:
        legend(
            figure,
            {name: every[name] | {"label": f"baseline: {every[name]['label']}"} for name in kept},
            linestyle="none",
        )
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
