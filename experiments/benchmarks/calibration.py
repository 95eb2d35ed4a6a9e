"""Times of the stages' parts, and the least-squares rates that predict them from counts."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.optimize import nnls

import precond
from experiments.harness.timing import median_time
from precond.toolkit import RATES, BandAnalysis, Budget, Factor, SupernodalAnalysis, System, check_matrix

Sample = tuple[str, Sequence[float], float]  # the rates' name, their terms, and the value that they are to predict

_UNIT = 0.5e-9  # seconds
_LONGEST = 1e9  # units
_ITERATIONS = 40, 120


def _work(function: Callable[[], Any]) -> float:
    return median_time(function, repeats=3, budget=0.1) / _UNIT


def _iteration_sample(system: System) -> Sample:
    A, b = system.matrix.csr, np.random.default_rng(0).standard_normal(system.n)
    run = partial(precond.solve, A, b, rtol=0, method="jacobi", workers=system.workers)
    short, long = (_work(partial(run, maxiter=count)) for count in _ITERATIONS)
    return "iteration", (system.entries + system.n,), (long - short) / (_ITERATIONS[1] - _ITERATIONS[0])


def _direct_samples(system: System) -> Iterator[Sample]:
    graph, n, b = system.graph, system.n, np.ones((system.n, 1))
    if graph.sparse.total > 2 * _LONGEST:
        return

    def analyse() -> SupernodalAnalysis:
        return SupernodalAnalysis(graph, system.workers, Budget(), "amf")

    def times(name: str, analysis: Any, factor_counts: tuple[float, ...], count: float) -> Iterator[Sample]:
        arguments = system.matrix, system.diagonal**-0.5, 1e-9
        factor = analysis.factorise(*arguments)
        yield f"{name}_factor", factor_counts, _work(lambda: analysis.factorise(*arguments))
        yield f"{name}_solve", (n, count), _work(lambda: factor.solve(b.copy()))

    sparse, band = analyse(), BandAnalysis(graph)
    yield "analysis", (n, system.nnz), _work(analyse)
    yield from times("sparse", sparse, (n, sparse.fill, sparse.flops), sparse.fill)
    if band.cost.factor < _LONGEST / 10:
        yield from times("band", band, (n, band.width), band.width)


def _factor_samples(system: System) -> Iterator[Sample]:
    A, b = system.matrix.csr, np.random.default_rng(0).standard_normal(system.n)
    options: dict[str, Any] = {"rtol": 1e-6, "maxiter": 3000, "workers": system.workers}
    plain = precond.solve(A, b, method="jacobi", **options)
    for strength in 1, 2, 3, 4:
        stage = Factor(system, strength)
        length, multiply_adds, kaporin = stage.sample()
        if stage.least() < _LONGEST / 2:
            work = _work(partial(stage.build, Budget()))
            yield "adaptive_setup", (system.n, system.nnz, length, multiply_adds), work
            result = precond.solve(A, b, stage.build(Budget()), **options)
            if plain.converged and result.converged and plain.iterations > result.iterations > 10:
                yield "adaptive_gain", (length, kaporin), plain.iterations / result.iterations - 1


def fitted_rates(
    matrices: Sequence[sp.csr_array], threads: int
) -> dict[str, tuple[Sequence[float], Sequence[float], float]]:
    """For each formula: its present rates, those of least relative error, and the median factor by which they miss."""
    rows = defaultdict(list)
    for A in matrices:
        system = System(check_matrix(A), None, 1, threads)
        for name, counts, value in (_iteration_sample(system), *_direct_samples(system), *_factor_samples(system)):
            if value > 0:  # A difference can be lost in noise.
                rows[name].append(np.array(RATES[name].terms(*counts)) / value)
    fits: dict[str, tuple[Sequence[float], Sequence[float], float]] = {}
    for name, relative in rows.items():
        terms = np.array(relative)
        scales = terms.max(axis=0).clip(1e-300)
        rates = nnls(terms / scales, np.ones(len(terms)))[0] / scales
        rates /= np.median(terms @ rates)  # Least squares in the ratio leans towards too little.
        fits[name] = RATES[name].rates, rates.tolist(), float(np.exp(np.median(abs(np.log(terms @ rates)))))
    return fits
