"""The performance profile of Dolan and Moré: how often a solver is within a factor of the fastest."""

from typing import TYPE_CHECKING

import numpy as np

from experiments.benchmarks.race.results import Results
from precond.comparison.typesetting import figures

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_COLOURS = (*figures.COLOURS, "#882255", "#332288", "#999933")  # three of Paul Tol's, so that none repeats


def factors(results: Results) -> dict[str, np.ndarray]:
    """Each contender's time over the fastest, in ascending order, on the systems that it solves."""
    names = results.contest.ours, *results.contest.peers
    times = np.array([[each[name].seconds for name in names] for each in results.standings.values()])
    fastest = times.min(axis=1)
    return {name: np.sort(own[own < np.inf] / fastest[own < np.inf]) for name, own in zip(names, times.T, strict=True)}


def draw(results: Results) -> "Figure":
    horizon, count = results.contest.horizon, len(results.standings)
    figure, axes = figures.subplots(wide=True, height=2.9)
    curves = []
    for index, (name, own) in enumerate(factors(results).items()):
        steps = np.r_[1, own[own <= horizon], horizon]
        share = 100 * (own <= steps[:, None]).sum(axis=1) / count
        style = figures.series(index, color=_COLOURS[index], markevery=[-1], markersize=4.5)
        style |= {"linewidth": 1.3} if index else {"linewidth": 2.6, "zorder": 4}
        label = name if index else "precond.solve"
        curves.append((share[-1], *axes.step(steps, share, where="post", label=label, clip_on=False, **style)))
    axes.set(xlim=(1, horizon), ylim=(0, 100), xlabel="Time to solution over that of the fastest solver on the system")
    axes.set_ylabel(f"Share of the {count} systems solved")
    axes.xaxis.set_major_formatter("{x:g}×")
    axes.yaxis.set_major_formatter("{x:g}%")
    axes.tick_params(labelsize=9)
    for axis in axes.xaxis, axes.yaxis:
        axis.label.set_size(10)
    ranked = [line for _, line in sorted(curves, key=lambda curve: -curve[0])]
    figure.legend(handles=ranked, loc="outside right center", fontsize=9)
    return figure
