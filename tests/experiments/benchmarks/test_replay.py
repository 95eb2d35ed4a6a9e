"""A replay takes the path of the real solve."""

import numpy as np
import pytest
import scipy.sparse as sp

from experiments.benchmarks.replay.player import best_forced, replay
from experiments.benchmarks.replay.records import Bench, record
from experiments.benchmarks.systems.parts import System
from precond import solve
from tests.cases import poisson


@pytest.mark.parametrize("A", [poisson(14, 14, 14) + 9 * sp.eye_array(14**3), poisson(30_000)], ids=["mass", "chain"])
def test_the_replay_ends_in_the_stage_that_solve_ends_in(A):
    b = np.random.default_rng(0).standard_normal(A.shape[0])
    recorded, result = record(Bench(System(sp.csr_array(A), b, None), 1)), solve(A, b, rtol=1e-6, x0=0 * b)
    stage, iterations = replay(recorded).path[-1].split()
    assert result.method.startswith(stage)
    assert abs(int(iterations) - result.iterations) <= 1
    assert 0 < best_forced(recorded)[0] < np.inf
