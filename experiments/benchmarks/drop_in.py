"""What it gains to put `precond.spsolve` in the place of SciPy's."""

from experiments.benchmarks.race.contenders import DIRECT_PEERS
from experiments.benchmarks.race.contest import Contest
from experiments.benchmarks.race.results import race, report
from experiments.benchmarks.report import Report, Settings


def spsolve(settings: Settings) -> Report:
    """`precond.spsolve`, to a backward error of 1e-13, against SciPy's and against the best direct peer."""
    direct = race(Contest("spsolve", DIRECT_PEERS, lead=3), settings.applications(), settings)
    scipy = race(Contest("spsolve", ("SuperLU",), lead=8), settings.applications(), settings)
    text = scipy.summary("`precond.spsolve`", "SciPy's", "application systems")
    text += f" It is {direct.speed} as fast as the fastest direct peer. {direct.losses()}"
    return report([scipy, direct], scipy.findings("SciPy's", 5, 1) + direct.findings("direct peers", 1.6), text)
