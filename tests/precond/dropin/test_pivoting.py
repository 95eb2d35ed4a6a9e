"""SuperLU's partial pivoting can fill in far more than the pattern suggests. `max_memory` holds all the same."""

import subprocess
import sys

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st
from scipy.sparse.linalg import MatrixRankWarning, splu

import precond
from precond.operators.direct import pivoting, supernodal
from tests.cases import assert_close, poisson
from tests.precond.dropin.routes import route
from tests.support import ROOT


def bordered(n, decades=0, border=1.0, unit=1.0):
    """A tridiagonal matrix with three dense rows and columns, whose rows are in units spread over so many decades."""
    rng = np.random.default_rng(0)
    T = sp.diags_array([-1.0, 7.0, -1.5], offsets=[-1, 0, 1], shape=(n, n))
    columns, rows = sp.csr_array(rng.random((n, 3))), sp.csr_array(border * rng.random((3, n)))
    A = sp.block_array([[T, columns], [rows, n * sp.eye_array(3)]])
    return sp.csc_array(sp.diags_array(unit * 10 ** (decades * rng.random(n + 3))) @ A)


PEAK = """
import re, runpy, sys, numpy as np, scipy.sparse as sp, precond
def peak():
    return 1024 * int(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1])
A = runpy.run_path(sys.argv[1])["bordered"]({arguments})
x, spsolve, factorized = np.cos(np.arange(A.shape[0])), precond.spsolve, precond.factorized
before = peak()
try:
    error = abs({call} - x).max()
except precond.TooLargeError:
    error = np.nan
print(peak() - before, error)
"""
SPSOLVE = "spsolve(A, A @ x, max_memory=20e6)"


@pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's account of memory")
@pytest.mark.parametrize(
    ("arguments", "call", "must_solve"),
    [
        ("8000, 5", SPSOLVE, True),
        ("8000, 5, unit=1j", SPSOLVE, True),
        ("8000, 5", "factorized(A.T, max_memory=20e6).solve(A @ x, 'T')", True),
        ("8000, border=1000", "spsolve(A, A @ x, 'NATURAL', max_memory=20e6)", True),
        ("8000, 5", "factorized(A, max_memory=20e6).U.diagonal()", False),
    ],
)
def test_the_peak_stays_near_the_limit(arguments, call, must_solve):
    command = [sys.executable, "-c", PEAK.format(arguments=arguments, call=call), __file__]
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, check=False)
    assert not done.stderr
    grown, error = map(float, done.stdout.split())
    assert grown < 60e6  # Unchecked, SuperLU takes over 300 MB.
    assert error < 1e-9 if must_solve else np.isnan(error)


def test_a_matrix_that_could_fill_in_but_does_not_is_solved_with_exact_factors():
    A, x = bordered(8000), np.cos(np.arange(8003))
    assert pivoting.worst_fill(A, {}, 10**9) > 8000**2 / 2
    f = precond.factorized(A, max_memory=20e6)
    assert_close(f(A @ x), x)
    assert abs((f.L @ f.U)[f.perm_r][:, f.perm_c] - A).max() < 1e-9


def test_where_no_scaling_keeps_superlu_within_the_limit_rslab_takes_over(monkeypatch):
    pytest.importorskip("rslab")
    monkeypatch.setattr(supernodal, "_RESERVE", 0)  # so that a small matrix will do
    monkeypatch.setattr(supernodal, "_THREADS_RESERVE", 0)
    A, x = bordered(1500), np.cos(np.arange(1503))
    A = sp.csc_array(A[::-1][:, ::-1])  # In this order the dense rows come first, and fill everything.
    with route("small") as lus:
        assert_close(precond.spsolve(sp.csc_array(A), A @ x, "NATURAL", max_memory=10e6), x, 1e-9)
    assert lus == ["rslab's LU, in place of SuperLU's"]


def test_a_singular_matrix_is_still_called_singular_under_an_ample_limit():
    A = sp.block_diag([poisson(50, 50) + sp.eye_array(2500, k=2), np.ones((2, 2))], format="csc")
    with pytest.warns(MatrixRankWarning, match="exactly singular"):
        assert np.isnan(precond.spsolve(A, np.ones(2502), max_memory=20e6)).all()


@given(
    n=st.integers(1, 80),
    density=st.sampled_from([0.02, 0.05, 0.2]),
    ordering=st.sampled_from([None, "NATURAL", "MMD_ATA", "MMD_AT_PLUS_A"]),
    seed=st.integers(0, 1000),
)
def test_the_worst_fill_is_twice_the_factor_of_the_normal_equations(n, density, ordering, seed):
    rng = np.random.default_rng(seed)
    dense = 10 ** (5 * rng.random((n, 1))) * rng.standard_normal((n, n)) * ((rng.random((n, n)) < density) + np.eye(n))
    lu = splu(A := sp.csc_array(dense), ordering)
    ordered = dense[:, lu.perm_c.argsort()] != 0
    filled = ordered.T @ ordered
    for k in range(n):
        filled[k:, k:] |= np.outer(filled[k:, k], filled[k, k:])
    assert pivoting.worst_fill(A, {"permc_spec": ordering}, 10**9) == 2 * np.tril(filled).sum()
    assert lu.L.count_nonzero() + lu.U.count_nonzero() <= 2 * np.tril(filled).sum()
