"""`solve` and `Solver` against their peers on the application systems."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import pandas as pd

from experiments.benchmarks.page import figure, listed, paragraphs, span
from experiments.benchmarks.race import profile
from experiments.benchmarks.race.contenders import ITERATIVE_PEERS, SEQUENCE_PEERS
from experiments.benchmarks.race.contest import Contest
from experiments.benchmarks.race.log import COLD
from experiments.benchmarks.race.results import Results, race, report
from experiments.benchmarks.report import Finding, Report, Settings
from experiments.benchmarks.systems import cache
from experiments.benchmarks.systems.catalogue import FURTHER, GROWTH, HELD_OUT, TINY
from experiments.benchmarks.systems.sequences import SEQUENCES
from experiments.harness.timing import geometric_mean, machine, median_time
from precond.comparison.typesetting.tables import to_markdown

_PICTURE = "![Performance profile of solve and its peers]({}pictures/applications.svg)"
_HARD_TO_COARSEN = "anisotropic", "heat2d_quadratic", "discontinuous"
_LINEAR = 15  # at ten times the size, with room for leaving the caches


def _ratios(results: Results) -> pd.Series:
    return results.table.bound.map({True: "≥", False: ""}) + results.table.ratio.map(figure)


def applications(settings: Settings) -> Report:
    """Seconds to a true residual of 1e-6 on the application systems, cold and warm, against every peer."""
    contest = Contest(horizon=settings.horizon, lead=max(settings.horizon, 3), cold=True)
    warm = race(contest, settings.applications(), settings)
    cold = replace(warm, clock=COLD)
    summary = f"""{cold.summary("`solve` in a new process, import included,", noun="application systems")} Warm, it is
        {warm.speed} as fast. {warm.losses()}"""
    rows = {
        "System": warm.table.system,
        "Warm, s": warm.table.seconds.map(figure),
        "Fastest peer": warm.table["fastest peer"],
        "Warm": _ratios(warm),
        "Cold": _ratios(cold),
    }
    result = report(
        [cold, warm],
        cold.findings("cold", 1.7) + warm.findings("warm", 2.2, 0.8),
        summary,
        _PICTURE.format(""),
        to_markdown(pd.DataFrame(rows).loc[warm.table.ratio.sort_values(ascending=False).index]),
        f"{machine().partition('; ')[2]}. Peers: {warm.versions()}.",
    )
    method = f"Geometric means, set-up included, on {settings.threads} threads: [method](docs/performance.md)."
    headline = paragraphs(_PICTURE.format("docs/"), f"{summary} {method}")
    return result._replace(headline=headline, picture=profile.draw(warm))


def further(settings: Settings) -> Report:
    """The same, warm, on further kinds of system, half of which are held out from all tuning."""
    results = race(Contest(lead=3), settings.applications(FURTHER | HELD_OUT), settings)
    findings, text = results.findings("further", 0.9, 0.4), results.summary("`solve`", noun="further kinds")
    if set(HELD_OUT) <= set(results.standings):
        unseen = replace(results, systems=list(HELD_OUT))
        findings += unseen.findings("held out")[:2]
        text += f" On the {len(HELD_OUT)} that are held out from tuning, the mean is {figure(unseen.mean)}."
    return report([results], findings, text)


def iterative(settings: Settings) -> Report:
    """`solve(method="iterative")` against the iterative peers."""
    results = race(Contest("solve iterative", ITERATIVE_PEERS, lead=4), settings.applications(), settings)
    text = results.summary('`method="iterative"`', "the fastest iterative peer")
    return report([results], results.findings("iterative", 2), text)


def many(settings: Settings) -> Report:
    """32 right-hand sides. Each peer sets up once, and uses its own block solve if it has one."""
    results = race(Contest(columns=32, lead=3, patience=2), settings.applications(), settings)
    text = results.summary("`solve` with 32 right-hand sides")
    return report([results], results.findings("32 right-hand sides", 1.4), text)


def sequences(settings: Settings) -> Report:
    """Seconds for 100 steps of heat flow with one A, and 30 of topology optimisation, assembly aside."""
    names = [name for name in SEQUENCES if name.endswith("_tiny") == settings.quick]
    peers, fresh = (
        race(Contest("Solver", rivals, lead=10, patience=4), names, settings, str)
        for rivals in (tuple(SEQUENCE_PEERS), ("fresh solve",))
    )
    text = f"""{peers.summary("`Solver`", "the faster of CHOLMOD and pyamg", "sequences")} It is {fresh.speed} as fast
        as a fresh `solve` at each step."""
    return report([peers, fresh], peers.findings("sequences", 1) + fresh.findings("fresh solves", 2), text)


def _factor(results: Results, pair: Sequence[str], names: Sequence[str], field: str) -> float:
    """By what factor a field of the runs grows from the first system to the second."""
    if not all(names):
        return math.nan
    small, large = (results.standings[system][name].median(field) for system, name in zip(pair, names, strict=True))
    return large / small if small and large else math.nan


def growth(settings: Settings) -> Report:
    """By what factor time and peak memory grow at ten times the size, beside those of the fastest peer at each size."""
    kinds = {"tiny": tuple(TINY)} if settings.quick else GROWTH
    results = race(Contest(lead=10), [pair[size] for size in (0, 1) for pair in kinds.values()], settings)
    fastest, findings, spans = results.table.set_index("system")["fastest peer"], [], []
    pairs = {kind: pair for kind, pair in kinds.items() if set(pair) <= set(results.standings)}
    for field, what in ("seconds", "time"), ("memory", "peak memory"):
        ours = pd.Series({kind: _factor(results, pair, ["solve"] * 2, field) for kind, pair in pairs.items()})
        theirs = pd.Series({kind: _factor(results, pair, fastest[list(pair)], field) for kind, pair in pairs.items()})
        for kind, ratio in (ours / theirs).items():
            findings.append(Finding(f"{kind}: the growth of our {what} over the peer's", ratio, at_most=1))
        spans.append(f"{what} grows {span(ours)} times (the fastest peer's {span(theirs)})")
    return report([results], findings, f"At ten times the size, on {len(pairs)} kinds, our {listed(spans)}.")


def against_pyamg(settings: Settings) -> Report:
    """`MultilevelPreconditioner` in SciPy's cg, against the better of pyamg's hierarchies; and its set-up alone."""
    contest = Contest("multilevel", ("pyamg aggregation", "pyamg classical"), lead=6)
    results, products = race(contest, settings.applications(), settings), []
    for system, each in results.standings.items():
        if (ours := each["multilevel"]).solved:
            A, b, _ = cache.load(system)
            products.append(ours.median("set_up") / median_time(partial(A.dot, b), repeats=9))
    mean, counts = geometric_mean(products), results.table.set_index("system").iterations
    findings = [*results.findings("cg", 3), Finding("the set-up in products with A, geometric mean", mean, at_most=80)]
    findings += [
        Finding(f"iterations on {name}", counts[name], at_most=50) for name in _HARD_TO_COARSEN if name in counts
    ]
    pair = list(TINY if settings.quick else GROWTH["graph with hubs"])
    hubs = race(Contest("multilevel", ()), pair, replace(settings, systems=()))
    for field in "set_up", "memory":
        factor = _factor(hubs, pair, ["multilevel"] * 2, field)
        findings.append(Finding(f"{field} on a graph with hubs, at ten times the size", factor, at_most=_LINEAR))
    summary = results.summary("SciPy's `cg` with it", "with pyamg's better hierarchy")
    text = f"""{summary} The set-up costs {mean:.0f}
        products with A. The median is {counts.median():.0f} iterations, and the worst {counts.max():.0f}, on
        {counts.idxmax()}."""
    return report([results], findings, text)
