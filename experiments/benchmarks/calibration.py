"""Times of the stages' parts, and the least-squares coefficients that predict them from counts."""

import json
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.optimize import nnls

import precond
from experiments.harness.timing import median_time
from precond.toolkit import COST_MODELS, Budget, Factor, Graph, System, analyse, check_matrix

Sample = tuple[str, Sequence[float], float]  # a formula's name, its counts, and the value that it is to predict

_LONGEST = 3e8  # units of work, for one part
_ITERATIONS = 20, 80
_UNTIMED = "adaptive_gain"


class Fit(NamedTuple):
    coefficients: list[float]  # of least relative error
    misfit: float  # the median factor by which they miss
    present_misfit: float
    present_bias: float  # the median of forecast over measured


def _seconds(function: Callable[[], Any]) -> float:
    return median_time(function, repeats=3, budget=0.02)


def _iteration_sample(system: System, b: np.ndarray) -> Iterator[Sample]:
    run = partial(precond.solve, system.matrix, b, rtol=0, method="jacobi", workers=system.workers)
    if run(maxiter=_ITERATIONS[1]).iterations == _ITERATIONS[1]:
        short, long = (_seconds(partial(run, maxiter=count)) for count in _ITERATIONS)
        yield "iteration", (system.nnz + 8 * system.n,), (long - short) / (_ITERATIONS[1] - _ITERATIONS[0])


def _direct_samples(system: System, b: np.ndarray) -> Iterator[Sample]:
    graph, n, nnz = system.graph, system.n, system.nnz
    ordered = partial(analyse, graph, system.workers, Budget())

    def times(name: str, analysis: Any, fill: float, *counts: float) -> Iterator[Sample]:
        if analysis.cost.factor < _LONGEST and (factors := analysis.factorise(system.matrix, 0.0)):
            yield f"{name}_factor", counts, _seconds(partial(analysis.factorise, system.matrix, 0.0))
            yield f"{name}_solve", (n, fill), _seconds(partial(factors.solve, b[:, None]))

    yield "search", (n, nnz), _seconds(lambda: Graph(system.matrix).search())
    yield from times("band", ordered("band"), graph.band.fill, n, nnz, graph.band.fill, graph.band.flops)
    if graph.sparse.total < 3 * _LONGEST:
        own: Any = ordered("amd")
        if own.ordering == "amd":
            yield "minimum_degree", (n, nnz, own.fill), _seconds(partial(ordered, "amd"))
            yield from times("simplicial", own, own.fill, n, nnz, own.fill, own.flops)
        library: Any = ordered("amf")
        yield "analysis", (n, nnz), _seconds(partial(ordered, "amf"))
        yield from times("sparse", library, library.fill, n, library.fill, library.flops)


def _factor_samples(system: System, b: np.ndarray) -> Iterator[Sample]:
    run = partial(precond.solve, system.matrix, b, rtol=1e-6, maxiter=2000, workers=system.workers)
    plain = run(method="jacobi") if 2000 * system.iteration_work(0) < _LONGEST else None
    for strength in 1, 2, 3:
        stage = Factor(system, strength=strength)
        stage.probe(Budget())
        if stage.sampled and stage.forecast().setup < _LONGEST / 4:
            build = partial(stage.preconditioner, Budget())
            yield "adaptive_setup", (system.n, system.nnz, *stage.sampled[:2]), _seconds(build)
            if plain and plain.converged and plain.iterations > (count := run(build()).iterations) > 10:
                yield _UNTIMED, stage.sampled[::2], plain.iterations / count - 1


def measure(matrices: Sequence[sp.csr_array], threads: int) -> list[Sample]:
    """In seconds."""
    samples = []
    for A in matrices:
        system, b = System(check_matrix(A), None, 1, threads), np.random.default_rng(0).standard_normal(A.shape[0])
        samples += [*_iteration_sample(system, b), *_direct_samples(system, b), *_factor_samples(system, b)]
    return [sample for sample in samples if sample[2] > 0]  # A difference can be lost in noise.


def save(samples: list[Sample], path: Path) -> None:
    rounded = ([name, [float(f"{x:.4g}") for x in counts], float(f"{value:.3g}")] for name, counts, value in samples)
    path.write_text("".join(f"{json.dumps(row)}\n" for row in rounded))


def load(path: Path) -> list[Sample]:
    return [tuple(json.loads(line)) for line in path.read_text().splitlines()]


def fit(samples: list[Sample]) -> dict[str, Fit]:
    """Only ratios of work decide, so the unit is whatever makes the present coefficients right in the median."""
    unit = np.median([value / COST_MODELS[name](*counts) for name, counts, value in samples if name != _UNTIMED])
    rows = defaultdict(list)
    for name, counts, value in samples:
        rows[name].append(np.array(COST_MODELS[name].terms(*counts)) * (1 if name == _UNTIMED else unit) / value)
    fits = {}
    for name, relative in rows.items():
        terms = np.array(relative)
        scales = terms.max(axis=0).clip(1e-300)
        coefficients = nnls(terms / scales, np.ones(len(terms)))[0] / scales
        coefficients /= np.median(terms @ coefficients)  # Least squares in the ratio leans towards too little.
        present = terms @ COST_MODELS[name].coefficients
        misfits = (float(np.exp(np.median(abs(np.log(ratios))))) for ratios in (terms @ coefficients, present))
        fits[name] = Fit(coefficients.tolist(), next(misfits), next(misfits), float(np.median(present)))
    return fits
