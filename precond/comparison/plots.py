"""Figures of a comparison's runs. A method has the same look in all of them."""

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from ..errors import InputError
from ..kernels.comparison import Array
from .measure import timeline
from .published import published
from .results import Results, Row
from .styles import Style, baseline_of, default_panels, label, legend, panels, stack, styles, with_caveats
from .typesetting import figures

__all__ = ["convergence", "iterations", "label", "legend", "panels", "profile", "profile_ratios", "styles", "times"]

CURVE_POINTS = 160
LINEAR_SPREAD = 10  # If a converged run is this many times as long as the median, the axis becomes logarithmic.
MEASURES = {"time": ("total_time", "set-up and solve time"), "iterations": ("iterations", "iterations")}

Curve = tuple[Array, Array]  # iterations or times, and residuals


def _groups(
    comparison: Results, methods: Sequence[str] | None, baseline: str | None
) -> tuple[dict[str, Style], list[list[str]]]:
    """The styles of the methods and of the baseline, and their panels."""
    names = list(styles(comparison, methods))
    baseline = baseline_of(comparison, names, baseline)
    chosen = styles(comparison, names if baseline in names else [baseline, *names])
    return chosen, default_panels(comparison, list(chosen), baseline)


def iterations(comparison: Results, methods: Sequence[str] | None = None, paper: bool = False) -> "figures.Figure":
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
    _log_axis(axes.xaxis, [count for line in axes.lines for count in line.get_xdata()])
    axes.set(xlabel="CG iterations", ylim=(len(rows) - 0.4, -0.6))
    axes.set_yticks(range(len(rows)), [label(comparison.title(row.case)) for row in rows])
    failures.set(xticks=[], xlim=(-0.7, len(chosen) - 0.3), facecolor="0.95", xlabel="failed")
    failures.tick_params(left=False)
    failures.spines["left"].set_visible(False)
    legend(figure, with_caveats(comparison, chosen, False) | ({"": _PUBLISHED} if paper else {}), linestyle="none")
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
    comparison: Results,
    matrices: Sequence[str] | None = None,
    methods: Sequence[str] | None = None,
    *,
    against: str = "iterations",
    baseline: str | None = None,
    limit: float | None = None,
    wide: bool = False,
) -> "figures.Figure":
    """The residual of CG's recurrence against "iterations", or "time" with the set-up, a panel for each matrix.

    A curve's last point is the true residual, and the legend names the runs that failed. The axis ends at `limit`, in
    iterations or ms. By default it holds every run that converged, and is logarithmic if one is far longer than most.
    """
    if against not in MEASURES:
        raise InputError(f"against must be one of {', '.join(MEASURES)}, not {against!r}")
    chosen, groups = _groups(comparison, methods, baseline)
    matrices = [matrices] if isinstance(matrices, str) else matrices
    rows = comparison.rows if matrices is None else [comparison.row(name) for name in matrices]
    columns = min(len(rows), 4) if wide else 1 if len(rows) * len(groups) <= 3 else min(len(rows), 2)
    lines, rtol = math.ceil(len(rows) / columns), comparison.protocol.rtol
    all_curves = [{name: _curve(comparison, row, name, against) for name in chosen} for row in rows]
    outcomes = {name: _outcomes(rows, all_curves, name, limit) for name in chosen}
    described = with_caveats(comparison, chosen, against == "time", outcomes)
    figure, parts = stack(groups, described, lines * (2.0 if len(groups) == columns == 1 else 1.55), wide)
    grids = [part.subplots(lines, columns, squeeze=False).ravel() for part in parts]
    for index, (row, curves) in enumerate(zip(rows, all_curves, strict=True)):
        solved = [name for name in chosen if row.runs[name].converged]
        ends = np.array([curves[name][0].max(initial=0) for name in solved or chosen])
        is_log = not limit and ends.max() > LINEAR_SPREAD * np.median(ends) > 0
        end = limit or (1.3 if is_log else 1.04) * ends.max() or 1
        peak = max(values[places <= end].max(initial=1) for places, values in curves.values())
        for grid, group in zip(grids, groups, strict=True):
            axes = grid[index]
            if is_log:
                _log_axis_from_zero(axes, 10 ** math.floor(math.log10(ends[ends > 0].min())), end)
            else:
                axes.xaxis.get_major_locator().set_params(nbins=6 // min(columns, 2), integer=against == "iterations")
            axes.set(yscale="log", xlim=(0, end), ylim=(rtol / 10, 3 * peak))
            axes.yaxis.get_major_locator().set_params(numticks=6)
            for slot, name in enumerate(group):
                _draw_curve(axes, *curves[name], (slot + 0.5) / len(group), chosen[name])
            axes.axhline(rtol, color="0.5", linewidth=0.6, zorder=1)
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


def _outcomes(rows: list[Row], curves: list[dict[str, Curve]], name: str, limit: float | None) -> list[str]:
    """Say for the legend what a method's curves cannot show: that a run failed, or converged after the axis ends."""
    failed = sum(not row.runs[name].converged for row in rows)
    ends = [each[name][0][-1] for row, each in zip(rows, curves, strict=True) if row.runs[name].converged]
    late = [end for end in ends if limit and end > limit]
    if len(rows) == 1:
        return ["failed"] * failed + [f"converged at {end:.{0 if end >= 10 or end % 1 == 0 else 2}f}" for end in late]
    counts = {"failed": failed, "converged past the axis": len(late)}
    return [f"{what} on {count}" for what, count in counts.items() if count]


def _curve(comparison: Results, row: Row, name: str, against: str) -> Curve:
    run, protocol = row.runs[name], comparison.protocol
    values = run.history.astype(float)
    if values.size and not comparison.stops_split(name):  # The recurrence may pass rtol where the true residual stalls.
        values[-1] = run.residual
    values = np.clip(np.nan_to_num(values, nan=np.inf), protocol.rtol / 5, 1e30)  # The last mark stays in view.
    if against == "iterations" or not values.size:
        return np.arange(values.size), values
    with threadpool_limits(protocol.threads):
        seconds = timeline(row.case, comparison.method(name), run, protocol.rtol, protocol.limit(row.case))
    if (steps := np.diff(seconds)).size:  # An iteration far longer than the others holds a set-up on the way.
        waits = np.flatnonzero(steps > 5 * np.median(steps)) + 1
        seconds = np.insert(seconds, waits, seconds[waits] - np.median(steps))
        values = np.insert(values, waits, values[waits - 1])
    return 1e3 * np.append(0, seconds), np.append(values[0], values)  # level during the set-up


def _draw_curve(axes: Any, places: Array, values: Array, phase: float, style: Style) -> None:
    """Marks are staggered, so that curves which coincide can be told apart, and the last point has one."""
    end, scale = axes.get_xlim()[1], axes.xaxis.get_transform()
    kept = _thin(values[: np.searchsorted(places, end) + 1], axes.get_xscale() != "linear")
    spots = scale.inverted().transform((np.arange(5) + phase) / 5 * scale.transform(np.array([end], float)))
    marked = np.searchsorted(places[kept], spots[spots < places.max(initial=0)])
    marks = sorted({*marked.tolist(), len(kept) - 1} - {-1})
    axes.plot(places[kept], values[kept], **({"markevery": marks} | style))


def _thin(history: Array, is_log: bool = False) -> Array:
    """Choose the iterations to draw: the first, the last, and the lowest and highest residual of each stretch."""
    if history.size <= CURVE_POINTS:
        return np.arange(history.size)
    edges = np.unique((np.geomspace if is_log else np.linspace)(1, history.size, CURVE_POINTS // 2).round().astype(int))
    kept = [start + pick(history[start:end]) for start, end in pairwise(edges) for pick in (np.argmin, np.argmax)]
    return np.unique([0, 1, *kept, history.size - 1])


def profile_ratios(comparison: Results, measure: str, methods: Sequence[str]) -> Array:
    """Each method's cost over the least of them, by matrix and method. Infinite without convergence."""
    if measure not in MEASURES:
        raise InputError(f"measure must be one of {', '.join(MEASURES)}, not {measure!r}")
    runs = [[row.runs[name] for name in methods] for row in comparison.rows]
    field = MEASURES[measure][0]
    costs = np.array([[getattr(run, field) if run.converged else np.inf for run in row] for row in runs])
    costs = np.maximum(costs, 1.0 if measure == "iterations" else 1e-9)
    return np.divide(costs, costs.min(axis=1, keepdims=True), out=costs.copy(), where=np.isfinite(costs))


def profile(
    comparison: Results, measure: str = "time", methods: Sequence[str] | None = None, *, baseline: str | None = None
) -> "figures.Figure":
    """Dolan and Moré's performance profile: the share of matrices solved within a factor of the best.

    A method that factorised A would be the best of all in iterations, so it stays out of that profile unless it is
    asked for.
    """
    if measure == "iterations" and methods is None:
        factorised = {name for _, name, run in comparison.runs() if run.choice == "direct"}
        methods = [m.name for m in comparison.methods if m.kind != "Direct" and m.name not in factorised]
    chosen, groups = _groups(comparison, methods, baseline)
    ratios = profile_ratios(comparison, measure, list(chosen))
    described = with_caveats(comparison, chosen, measure == "time")
    limit = 1.5 * ratios[np.isfinite(ratios)].max(initial=2)
    figure, parts = stack(groups, described, 2.0 if len(groups) == 1 else 1.55)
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
    comparison: Results, methods: Sequence[str] | None = None, *, baseline: str | None = None
) -> "figures.Figure":
    """Set-up against solve time of the converged runs, a panel for each method that has a set-up.

    Below the diagonal, the set-up took longer than the solve. With more than six methods, every panel has the baseline
    too. If that has no set-up, its marks lie on the left edge.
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
        points[name] = 1e3 * seconds
    everything = np.concatenate(list(points.values())).ravel()
    described = with_caveats(
        comparison, every, False, {name: ["no set-up timed"] for name in kept if name not in chosen}
    )
    columns = min(len(chosen), 2 if len(chosen) <= 4 else 3)
    lines = math.ceil(len(chosen) / columns)
    height = 0.4 + 0.2 * len(kept) + lines * min(2.4, 3.1 / columns)
    figure, grid = figures.subplots(lines, columns, height=height, squeeze=False, sharex=True, sharey=True)
    for axes, name in zip(grid.flat, chosen, strict=False):
        for axis in (axes.xaxis, axes.yaxis):
            _log_axis(axis, everything)
            axis.get_major_locator().set_params(numticks=4)
            if axis.get_view_interval()[1] > 1e4:  # Written out, such numbers would touch.
                axis.set_major_formatter(lambda x, _: f"$10^{{{round(math.log10(x))}}}$")
        for shown in dict.fromkeys([*kept, name]):
            small = {"linestyle": "none", "markersize": 0.65 * every[shown]["markersize"], "markeredgewidth": 0.5}
            places = np.nan_to_num(points[shown], nan=axes.get_xlim()[0])
            axes.plot(*places.T, **({"clip_on": False, "in_layout": False} | every[shown] | small))
        axes.plot(axes.get_xlim(), axes.get_xlim(), color="0.5", linewidth=0.6, zorder=1)
        rule = "\n(split residual)" * comparison.stops_split(name)
        axes.set_title(label(comparison.label(name), 60 // columns) + rule, pad=2)
    for name in kept:
        legend(figure, {name: every[name] | {"label": f"baseline: {described[name]['label']}"}}, linestyle="none")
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


def _log_axis_from_zero(axes: Any, linear_part: float, end: float) -> None:
    """Make the x axis logarithmic beyond `linear_part`, a power of ten, with at most six ticks."""
    axes.set_xscale("symlog", linthresh=linear_part, linscale=0.4)
    decades = linear_part * 10.0 ** np.arange(math.floor(math.log10(end / linear_part)) + 1)
    axes.set_xticks([0, *decades[:: math.ceil(len(decades) / 5)]])
    axes.set_xticks(np.outer(decades, np.arange(2, 11)).ravel(), minor=True)  # They show that it is logarithmic.
    axes.xaxis.set_major_formatter("{x:g}")


def _plain_numbers(axis: Any) -> None:
    low, high = axis.get_view_interval()
    axis.set_major_formatter("{x:g}")
    axis.set_minor_formatter(lambda x, _: f"{x:g}" * bool(high < 30 * low and f"{x:.0e}"[0] in "25"))
