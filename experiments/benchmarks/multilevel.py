"""`MultilevelPreconditioner` in SciPy's `cg`, against pyamg's two hierarchies."""

from functools import partial

from experiments.benchmarks.page import figure, listed, paragraphs
from experiments.benchmarks.race.contest import Contest
from experiments.benchmarks.race.log import Standing
from experiments.benchmarks.report import Finding, Report, Settings
from experiments.benchmarks.solving import race
from experiments.benchmarks.systems import cache
from experiments.benchmarks.systems.catalogue import GROWTH, TINY
from experiments.harness.timing import geometric_mean, median_time

_HARD_TO_COARSEN = "anisotropic", "heat2d_quadratic", "discontinuous"
_LINEAR = 15  # at ten times the size, with room for leaving the caches


def _set_up_in_products(system: str, standing: Standing) -> float:
    A, b, _ = cache.load(system)
    return standing.median("set_up") / median_time(partial(A.dot, b), repeats=9)


def _growth(settings: Settings) -> dict[str, float]:
    pair = list(TINY if settings.quick else GROWTH["graph with hubs"])
    contest = Contest("multilevel", ())
    log = contest.run(pair, settings)
    small, large = (contest.standings(log, system)["multilevel"] for system in pair)
    return {"time": large.median("set_up") / small.median("set_up"), "memory": large.memory / max(small.memory, 1)}


def against_pyamg(settings: Settings) -> Report:
    """Seconds for the set-up and SciPy's cg, against the better of pyamg's hierarchies; and the set-up in products."""
    contest = Contest("multilevel", ("pyamg aggregation", "pyamg classical"), lead=6)
    results = race(contest, settings.applications(), settings)
    products = [_set_up_in_products(system, each["multilevel"]) for system, each in results.standings.items()]
    table, growth = results.with_every_time().assign(products=products), _growth(settings)
    mean = geometric_mean(table.products.dropna())
    findings = [*results.findings("cg", 3), Finding("the set-up in products with A, geometric mean", mean, at_most=80)]
    for row in table[table.system.isin(_HARD_TO_COARSEN)].itertuples():
        findings.append(Finding(f"iterations on {row.system}", row.iterations, at_most=50))
    for what, factor in growth.items():
        findings.append(Finding(f"{what} on a graph with hubs, at ten times the size", factor, at_most=_LINEAR))
    hard, worst = table[table.system.isin(_HARD_TO_COARSEN)], table.loc[table.iterations.idxmax()]
    counts = [f"{row.iterations:.0f} on {row.system}" for row in hard.itertuples()]
    summary = results.summary(
        "SciPy's `cg` with `MultilevelPreconditioner(A, B)`", "`cg` with pyamg's better hierarchy"
    )
    text = paragraphs(
        f"{summary} {results.losses()} Both times include the set-up. {results.conditions(settings)}",
        f"""Our set-up costs {mean:.0f} of SciPy's products with A, as a geometric mean. On a graph with hubs, from
        20,000 to 200,000 unknowns, its time grows {figure(growth["time"])} times and the peak memory
        {figure(growth["memory"])} times. The iterations are {table.iterations.median():.0f} in the median,
        {listed([*counts, f"{worst.iterations:.0f} on {worst.system}, the worst"])}.""",
    )
    return Report(table, findings, text if results.is_publishable(settings) else "")
