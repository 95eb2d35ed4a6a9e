import os
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from precond.parallel.schedules import assign, packages
from tests.support import ROOT, mpiexec


@pytest.mark.parametrize("ranks", [2, 3])
def test_on_real_ranks(ranks):
    script = Path(__file__).with_name("on_ranks.py")
    run = mpiexec(ranks, "-m", "mpi4py", script, env=os.environ | {"PYTHONPATH": str(ROOT)})
    assert run.stdout.strip() == "all ranks passed", run.stderr


@given(st.integers(1, 3000), st.integers(1, 70), st.integers(0, 99))
def test_division_by_cost_is_even(count, ranks, seed):
    costs = np.sort(np.random.default_rng(seed).pareto(1.5, count) + 1)
    loads = np.bincount(assign("cost", costs, ranks), costs, ranks)
    assert loads.max() <= 1.02 * costs.sum() / ranks + costs.max()


@given(st.integers(1, 3000), st.integers(1, 70))
def test_the_papers_schemes_cover_every_submatrix_once(count, ranks):
    for schedule in "contiguous", "shuffled":
        assert np.ptp(np.bincount(assign(schedule, np.ones(count), ranks), minlength=ranks)) <= 1
    assert [k for package in packages(count, ranks) for k in range(count)[package]] == list(range(count))


@given(st.integers(1, 3000), st.integers(1, 70), st.integers(0, 99), st.sampled_from([1, -1]))
def test_no_package_holds_much_of_the_cost_wherever_the_long_columns_are(count, ranks, seed, direction):
    costs = np.sort(np.random.default_rng(seed).pareto(1.0, count) + 1)[::direction]
    cuts = packages(count, ranks, costs)
    assert [k for package in cuts for k in range(count)[package]] == list(range(count))
    assert all(len(costs[cut]) == 1 or costs[cut].sum() <= 1.001 * costs.sum() / (4 * ranks) for cut in cuts)
