"""`Solver` on sequences of systems, against a fresh `solve` at each step, CHOLMOD and pyamg."""

import math
import statistics
import time
from collections.abc import Callable
from functools import partial
from importlib.util import find_spec
from typing import Any

import numpy as np
import pandas as pd

import precond
from experiments.benchmarks.page import figure, listed, paragraphs
from experiments.benchmarks.race import peers
from experiments.benchmarks.race.attempt import ACCEPTED, compilations, relative_residual
from experiments.benchmarks.race.contest import NEAR, REPEAT_BUDGET, REPEATS
from experiments.benchmarks.report import Finding, Report, Settings
from experiments.benchmarks.systems.parts import System
from experiments.benchmarks.systems.sequences import Steps, heat_flow, topology_optimisation
from experiments.harness.tables import to_markdown
from experiments.harness.timing import BLAS_SPIN, geometric_mean, timed


class Fresh:
    """A way through a sequence: `convert` is untimed, `renew` follows each new A, and `solve` each b."""

    def __init__(self, threads: int) -> None:
        self.threads = threads
        self.kept: Any = None
        self.seconds_left = math.inf

    def convert(self, system: System) -> Any:
        return system.A

    def renew(self, A: Any, B: peers.Modes) -> None:
        self.kept = partial(precond.solve, A, rtol=peers.RTOL, B=B, workers=self.threads)

    def solve(self, b: np.ndarray, x0: np.ndarray | None) -> np.ndarray:
        return self.kept(b, x0=x0).x


class Kept(Fresh):
    def renew(self, A: Any, B: peers.Modes) -> None:
        if self.kept is None:
            self.kept = precond.Solver(A, B, rtol=peers.RTOL, workers=self.threads)
        else:
            self.kept.update(A)

    def solve(self, b: np.ndarray, x0: np.ndarray | None) -> np.ndarray:
        return self.kept.solve(b, x0=x0).x


class Cholmod(Fresh):
    def convert(self, system: System) -> Any:
        return peers.with_short_indices(system.A).T

    def renew(self, A: Any, B: peers.Modes) -> None:
        from sksparse.cholmod import analyze

        self.kept = self.kept or analyze(A)
        self.kept.cholesky_inplace(A)

    def solve(self, b: np.ndarray, x0: np.ndarray | None) -> np.ndarray:
        return self.kept(b)


class Pyamg(Fresh):
    def __init__(self, prepare: Callable[..., peers.SetUp], threads: int) -> None:
        super().__init__(threads)
        self.prepare = prepare

    def convert(self, system: System) -> Any:
        return self.prepare(system.A, system.B, self.threads)

    def renew(self, A: peers.SetUp, B: peers.Modes) -> None:
        self.kept = A()

    def solve(self, b: np.ndarray, x0: np.ndarray | None) -> np.ndarray:
        return self.kept(b, x0, self.seconds_left).x


_OURS: dict[str, Callable[[int], Fresh]] = {"Solver": Kept, "fresh solve": Fresh}
_PEERS: dict[str, Callable[[int], Fresh]] = {
    "CHOLMOD": Cholmod,
    "pyamg aggregation": partial(Pyamg, peers.aggregation),
    "pyamg classical": partial(Pyamg, peers.classical),
}


def follow(steps: Steps, way: Fresh, limit: float = math.inf) -> float:
    """The seconds spent in solving, assembly aside. Infinite after a wrong answer, or past the limit."""
    system, last, x, total = next(steps), None, None, 0.0
    try:
        while True:
            if system.A is not last:
                total += timed(way.renew, way.convert(system), system.B)[1]
            way.seconds_left = limit - total
            x, seconds = timed(way.solve, system.b, x)
            total, last = total + seconds, system.A
            if total > limit or not relative_residual(system.A, x, system.b) < ACCEPTED:
                return math.inf
            system = steps.send(x)
    except StopIteration:
        return total
    except peers.UnfinishedError:
        return math.inf


def _median(run: Callable[[], float]) -> float:
    time.sleep(BLAS_SPIN)
    with compilations() as spent:
        times = [run()]
    if sum(spent) > 0.01 * times[0]:
        times = [run()]
    while len(times) < REPEATS and sum(times) < REPEAT_BUDGET:
        times.append(run())
    return statistics.median(times)


def _measure(sequence: Callable[[], Steps], settings: Settings) -> dict[str, float]:
    def run(way: Callable[[int], Fresh], limit: float = math.inf) -> float:
        return follow(sequence(), way(settings.threads), limit)

    seconds = {name: _median(partial(run, way)) for name, way in _OURS.items()}
    if wrong := [name for name in _OURS if seconds[name] == math.inf]:
        raise ArithmeticError(f"{listed(wrong)} left a residual above {ACCEPTED:g}")
    # Classical coarsening takes no rigid-body modes, and breaks down on elasticity.
    best, unfit = math.inf, {"CHOLMOD": not find_spec("sksparse"), "pyamg classical": next(sequence()).B is not None}
    for name, way in _PEERS.items():
        if not (settings.only_ours or unfit.get(name)):
            seconds[name] = _median(partial(run, way, min(NEAR * best, 8 * settings.patience)))
            best = min(best, seconds[name])
    return seconds | {"fastest peer": best}


def sequences(settings: Settings) -> Report:
    """Seconds for 100 steps of heat flow and 30 of topology optimisation. Only the fastest peer has to finish."""
    cases = {
        "Heat flow, 300 × 300": partial(heat_flow, (300, 300)),
        "Heat flow, 40 × 40 × 40": partial(heat_flow, (40, 40, 40)),
        "Topology, 240 × 80": partial(topology_optimisation, (240, 80)),
        "Topology, 36 × 14 × 14": partial(topology_optimisation, (36, 14, 14)),
    }
    if settings.quick:
        cases = {"Heat": partial(heat_flow, (12, 12), 4), "Topology": partial(topology_optimisation, (12, 6), 3)}
    table = pd.DataFrame({"Sequence": name} | _measure(sequence, settings) for name, sequence in cases.items())
    fresh, peer = (geometric_mean(table[column] / table.Solver) for column in ("fresh solve", "fastest peer"))
    findings = [Finding("a fresh solve over Solver, geometric mean", fresh, at_least=2)]
    if "CHOLMOD" not in table:
        return Report(table, findings)
    findings.append(Finding("the fastest peer over Solver, geometric mean", peer, at_least=1))
    lost, times = list(table.Sequence[table["fastest peer"] < table.Solver]), table[[*_OURS, *_PEERS]]
    text = paragraphs(
        f"""`Solver` runs at **{figure(fresh)} times** the speed of a fresh `solve` at each step, and at
        **{figure(peer)} times** that of the fastest peer, as geometric means.
        {f"A peer wins on: {listed(lost)}." if lost else "No peer is faster on any of these."}""",
        to_markdown(pd.concat([table.Sequence, times.map(figure)], axis=1)),
        f"""Seconds for 100 steps of heat flow with one A, and for 30 steps of topology optimisation, on
        {settings.threads} threads, assembly aside. Iterative solvers start from the last solution. CHOLMOD keeps its
        analysis, and each peer keeps its set-up while A stays. A dash marks a peer that was unfit or behind.""",
    )
    return Report(table, findings, text)
