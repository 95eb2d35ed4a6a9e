"""precond in the form of a peer. It gets A as the application made it, so its checks and conversions are timed.

The peers' processes load this module too, and stay free of precond's libraries by the imports within the functions.
"""

from functools import partial

import numpy as np
import scipy.sparse as sp

from experiments.benchmarks.race.peers import RTOL, Answer, Modes, SetUp, scipy_cg


def solve(A: sp.csr_array, B: Modes, threads: int, method: str = "auto") -> SetUp:
    import precond

    def run(b: np.ndarray) -> Answer:
        result = precond.solve(A, b, rtol=RTOL, B=B, workers=threads, method=method)
        return Answer(result.x, result.iterations, result.method.split("then ")[-1], bool(result.converged))

    return lambda: run


def multilevel(A: sp.csr_array, B: Modes, threads: int) -> SetUp:
    import precond

    return lambda: partial(scipy_cg, A, precond.MultilevelPreconditioner(A, B, workers=threads))
