"""The compiled CG against its plain twin."""

from itertools import islice

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st
from scipy.sparse.linalg import spsolve

from precond import SubmatrixPreconditioner, cg, reference, solve
from precond.solver.cg import CG
from tests.cases import assert_close, poisson


@given(columns=st.integers(1, 9), steps=st.integers(1, 14), phase=st.sampled_from([1, 1j]), workers=st.integers(1, 3))
def test_the_iterates_are_the_references(columns, steps, phase, workers):
    A, b = poisson(30, 25), phase * np.random.default_rng(0).standard_normal((750, columns))
    M = SubmatrixPreconditioner(A)
    result = solve(A, b, M, rtol=0, maxiter=steps, workers=workers)
    expected = [list(islice(reference.conjugate_gradients(A, own, M.K @ M.K.T), steps))[-1] for own in b.T]
    assert_close(result.x.reshape(b.shape), np.column_stack(expected))


def test_a_long_run_repacks_its_matrix_however_close_the_checkpoints_are(monkeypatch):
    repacked, repack = [], CG.repack
    monkeypatch.setattr(CG, "repack", lambda run: repacked.append(len(run.logs[0])) or repack(run))
    A, b = poisson(200, 200) + 0.15 * sp.eye_array(40_000), np.random.default_rng(0).standard_normal(40_000)
    result = solve(A, b, rtol=1e-8)
    assert result.method == "Jacobi"
    assert len(repacked) == 1
    assert repacked[0] < result.iterations / 2
    assert_close(result.x, spsolve(A.tocsc(), b), rtol=1e-6)


@pytest.mark.parametrize("solver", [solve, cg])
@pytest.mark.parametrize(("maxiter", "repackings"), [(20, 0), (60, 1)])
def test_a_run_repacks_only_if_maxiter_leaves_it_time_to_pay(monkeypatch, solver, maxiter, repackings):
    repacked, repack = [], CG.repack
    monkeypatch.setattr(CG, "repack", lambda run: repacked.append(run) or repack(run))
    A, b = poisson(200, 200), np.random.default_rng(0).standard_normal(40_000)
    solver(A, b, M=SubmatrixPreconditioner(A), rtol=1e-10, maxiter=maxiter)
    assert len(repacked) == repackings
