"""`solve` while another program keeps a core busy."""

import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial

import pandas as pd

from experiments.benchmarks.page import figure, paragraphs
from experiments.benchmarks.race.answers import RTOL
from experiments.benchmarks.report import Finding, Report, Settings
from experiments.benchmarks.systems import cache
from experiments.harness.timing import geometric_mean, side_by_side
from precond import solve

_SYSTEMS = "heat3d", "anisotropic", "reservoir", "smoothing", "network", "kriging"
_SPIN = "import os\nparent = os.getppid()\nwhile os.getppid() == parent: sum(range(10**5))"


@contextmanager
def _busy_core() -> Iterator[None]:
    with subprocess.Popen([sys.executable, "-c", _SPIN]) as other:
        try:
            yield
        finally:
            other.kill()


def with_a_busy_core(settings: Settings) -> Report:
    """Seconds with the default workers and with workers=1, while another process keeps one core busy."""
    rows = []
    for system in settings.applications(settings.systems or _SYSTEMS):
        A, b, B = cache.load(system)
        run = partial(solve, A, b, rtol=RTOL, B=B)
        run()
        with _busy_core():
            default, one = side_by_side(run, partial(run, workers=1), rounds=3)
        rows.append({"system": system, "default s": default, "one thread s": one, "slowdown": default / one})
    table = pd.DataFrame(rows)
    mean, worst = geometric_mean(table.slowdown), table.loc[table.slowdown.idxmax()]
    text = f"""With one core kept busy, the default `workers` take {figure(mean)} times as long as `workers=1`, on
        {len(table)} systems; at worst {figure(worst.slowdown)}."""
    findings = [
        Finding("the default over workers=1, geometric mean", mean, at_most=1.2),
        Finding("the same at worst", worst.slowdown, at_most=1.2),
    ]
    return Report(table, findings, "" if settings.systems else paragraphs(text))
