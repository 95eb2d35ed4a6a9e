"""The short way for small and factorised systems gives what the driver gives, and hands it all else."""

import pickle

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st

from precond import DirectPreconditioner, InputError, Solver, solve
from precond.operators.direct.band import BandAnalysis
from precond.solver import request
from tests.cases import matrices, poisson
from tests.precond.solver.systems import error


@pytest.fixture
def no_driver(monkeypatch):
    monkeypatch.delattr(request, "refine")


@given(A=matrices(40), seed=st.integers(0, 99), power=st.sampled_from([-200, -20, 0, 20, 200]))
def test_x_is_lapacks_in_any_units(A, seed, power):
    b = np.random.default_rng(seed).standard_normal(A.shape[0])
    exact = np.linalg.solve(A.toarray(), b)
    for x in solve(A, b * 10.0**power).x, Solver(A) @ (b * 10.0**power):
        assert error(x / 10.0**power, exact) < 1e-9


def test_the_result_is_the_drivers():
    A, b = poisson(10, 10), np.arange(100.0)
    short, long = solve(A, b), solve(A, b, method="direct")
    assert short.stages != long.stages
    for name in "converged", "iterations", "reason", "status", "method", "columns":
        assert getattr(short, name) == getattr(long, name)
    for name in "x", "residual", "history", "backward_error", "error":
        assert getattr(short, name) == pytest.approx(getattr(long, name), rel=1e-6, abs=0)
    assert isinstance(short.M, DirectPreconditioner)
    assert error(pickle.loads(pickle.dumps(solve(A, b))).M @ b, short.x) < 1e-14


@pytest.mark.usefixtures("no_driver")
def test_nothing_depends_on_the_callers_arrays_afterwards():
    A, b = sp.csr_array(poisson(10, 10)), np.arange(200.0)[::2]
    exact, result, S = np.linalg.solve(A.toarray(), b), solve(A, b), Solver(A)
    A.data *= 2
    assert max(error(x, exact) for x in (result.M @ b, S @ b, 2 * S.update(A).solve(b).x)) < 1e-13


def test_a_large_factor_needs_the_driver_only_once(request):
    A, b = poisson(30, 30), np.ones(900)
    first = (S := Solver(A, method="direct")).solve(b)
    request.getfixturevalue("no_driver")
    assert np.array_equal(S @ b, first.x)
    assert S.solve(b).M is first.M


@pytest.mark.parametrize(("b", "message"), [(np.full(9, np.nan), "finite"), (np.ones(8), "shape")])
def test_bad_input_is_still_named(b, message):
    for call in lambda: solve(poisson(9), b), lambda: Solver(poisson(9)).solve(b):
        with pytest.raises(InputError, match=message):
            call()


def test_a_is_factorised_once_if_the_shortcut_fails_and_never_for_a_b_that_it_cannot_take(monkeypatch):
    calls, factorise = [], BandAnalysis.factorise
    monkeypatch.setattr(BandAnalysis, "factorise", lambda *arguments: calls.append(1) or factorise(*arguments))
    A = poisson(10, 10)
    with pytest.raises(InputError, match="shape"):
        solve(A, np.ones(99))
    assert not calls
    result = solve(A, np.ones(100), rtol=1e-30)
    assert (result.method, result.iterations > 1, len(calls)) == ("direct (banded Cholesky)", True, 1)
    assert error(result.M @ np.ones(100), result.x) < 1e-14
    assert len(calls) == 1
