"""`solve` against its peers on the application systems."""

import math
from collections.abc import Sequence

import pandas as pd

from experiments.benchmarks.page import figure, listed, paragraphs
from experiments.benchmarks.race import profile
from experiments.benchmarks.race.contenders import ITERATIVE_PEERS
from experiments.benchmarks.race.contest import Contest
from experiments.benchmarks.race.results import Results
from experiments.benchmarks.report import Finding, Report, Settings
from experiments.benchmarks.systems.catalogue import FURTHER, GROWTH, HELD_OUT, TINY
from experiments.harness.tables import to_markdown
from experiments.harness.timing import machine

_PICTURE = "![Performance profile of solve and its peers]({}pictures/applications.svg)"


def race(contest: Contest, systems: Sequence[str], settings: Settings) -> Results:
    return Results(contest, contest.run(systems, settings), systems)


def _report(results: Results, settings: Settings, findings: list[Finding], *blocks: str) -> Report:
    """The first block is prose, and gains the conditions."""
    text = paragraphs(f"{blocks[0]} {results.conditions(settings)}", *blocks[1:]) * results.is_publishable(settings)
    return Report(results.with_every_time(), findings, text)


def applications(settings: Settings) -> Report:
    """Seconds to a true residual of 1e-6 on the application systems, set-up included, against every peer."""
    results = race(Contest(horizon=settings.horizon, lead=max(settings.horizon, 3)), settings.applications(), settings)
    caption = f"""Each curve gives the share of the systems that a solver finishes within a factor of the fastest, and
        within {settings.patience:g} s. Higher is better."""
    findings = results.findings("applications", 1.3, 0.5)
    summary, versions = (
        results.summary("`solve`", noun="application systems"),
        f"{machine()}. Peers: {results.versions()}.",
    )
    blocks = summary, _PICTURE.format(""), caption, results.markdown(), versions
    report = _report(results, settings, findings, *blocks)
    headline = paragraphs(
        _PICTURE.format("docs/"),
        f"""{summary} {results.losses(most=2)} Times include the set-up, on {settings.threads} threads:
        [method and figures](docs/performance.md).""",
    )
    return report._replace(headline=headline, picture=profile.draw(results))


def further(settings: Settings) -> Report:
    """The same on further kinds of system, half of which are held out from all tuning."""
    results = race(Contest(lead=3), settings.applications(FURTHER | HELD_OUT), settings)
    findings, held_out = results.findings("further", 0.9, 0.4), ""
    if set(HELD_OUT) <= set(results.standings):
        unseen = Results(results.contest, results.log, list(HELD_OUT))
        findings += unseen.findings("held out")[:2]
        held_out = f"Nothing was tuned on {listed(list(HELD_OUT))}, where the mean is {figure(unseen.mean)}."
    summary = f"{results.summary('`solve`')} {held_out}"
    return _report(results, settings, findings, summary, results.losses())


def iterative(settings: Settings) -> Report:
    """`solve(method="iterative")` against the iterative peers."""
    results = race(Contest("solve iterative", ITERATIVE_PEERS, lead=4), settings.applications(), settings)
    summary = results.summary('`solve(method="iterative")`', "the fastest iterative peer on each")
    return _report(results, settings, results.findings("iterative", 2), summary, results.losses())


def many(settings: Settings) -> Report:
    """32 right-hand sides. Each peer sets up once, and uses its own block solve if it has one."""
    results = race(Contest(columns=32, lead=3, patience=2), settings.applications(), settings)
    method = f"""The first column is the system's own b, and the others scale its entries at random. A peer sets up
        once, uses its block solve if it has one, and gets up to {2 * settings.patience:g} s. One that goes column by
        column is stopped once it needs twice its share."""
    findings = results.findings("32 right-hand sides", 1.2)
    return _report(results, settings, findings, results.summary("`solve`"), results.losses(), method)


def growth(settings: Settings) -> Report:
    """By what factor time and peak memory grow at ten times the size, beside those of the fastest peer at each size."""
    kinds = {"tiny": tuple(TINY)} if settings.quick else GROWTH
    results = race(Contest(lead=10), [pair[size] for size in (0, 1) for pair in kinds.values()], settings)
    by_system, rows, findings = results.table.set_index("system"), [], []
    for kind, pair in kinds.items():
        if not set(pair) <= set(results.standings):
            continue
        peers = [by_system["fastest peer"][system] for system in pair]
        row = {"Kind": kind, "Unknowns": " → ".join(f"{by_system.unknowns[system]:,.0f}" for system in pair)}
        row["Fastest peer"] = " → ".join(dict.fromkeys(peer or "none" for peer in peers))
        for field, what in ("seconds", "time"), ("memory", "memory"):
            ours, theirs = (_factor(results, pair, names, field) for names in (["solve"] * 2, peers))
            row |= {f"Our {what}": f"× {figure(ours)}", f"Its {what}": f"× {figure(theirs)}"}
            findings.append(Finding(f"{kind}: the growth of our {what} over the peer's", ours / theirs, at_most=1))
        row["Ratio"] = " → ".join(figure(by_system.ratio[system]) for system in pair)
        rows.append(row)
    method = """The factors by which `solve`'s time and peak resident memory grow, beside those of the fastest peer at
        each size. The last column is that peer's time over ours."""
    return _report(results, settings, findings, method, to_markdown(pd.DataFrame(rows)))._replace(
        table=pd.DataFrame(rows)
    )


def _factor(results: Results, pair: Sequence[str], names: Sequence[str], field: str) -> float:
    if not all(names):
        return math.nan
    small, large = (getattr(results.standings[system][name], field) for system, name in zip(pair, names, strict=True))
    return large / small if small and large else math.nan
