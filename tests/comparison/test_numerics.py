"""ILU(0), CG and the spectra, against dense LAPACK and SciPy."""

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st
from pyamg.gallery import poisson
from scipy.sparse.linalg import cg
from threadpoolctl import threadpool_limits

from precond.comparison import spectrum
from precond.comparison.ilu import IncompleteLU
from precond.comparison.matrices.standins import trefethen
from precond.comparison.pcg import pcg
from tests.support import real_matrix


@st.composite
def systems(draw):
    n, density = draw(st.integers(1, 30)), draw(st.floats(0.05, 1))
    rng = np.random.default_rng(draw(st.integers(0, 2**32 - 1)))
    B = rng.standard_normal((n, n)) + (1j * rng.standard_normal((n, n)) if draw(st.booleans()) else 0)
    B = np.triu(B * (rng.random((n, n)) < density), 1)
    B = B + B.conj().T
    return sp.csr_array(B + np.diag(abs(B).sum(axis=1) + 0.1)), rng.standard_normal(n).astype(B.dtype)


def laplacian(*shape):
    return sp.csr_array(poisson(shape, format="csr"))


def assert_exact_on_pattern(A):
    L, U = IncompleteLU(A).factors()
    pattern = A != 0
    assert ((abs(L) + abs(U) != 0) > pattern).nnz == 0
    excess = abs(L @ U - A) - 1e-13 * (abs(L) @ abs(U))
    assert excess.multiply(pattern).max() <= 0


@given(systems())
def test_ilu_equals_a_on_the_pattern_and_applies_the_inverse_of_lu(system):
    A, b = system
    assert_exact_on_pattern(A)
    M = IncompleteLU(A)
    L, U = M.factors()
    for vectors in (b, b[:, None], np.column_stack([b, 1j * b])):
        np.testing.assert_allclose(L @ (U @ (M @ vectors)), vectors, atol=1e-11)


def test_ilu_keeps_negative_pivots():
    A = real_matrix("HB/bcsstk10")
    assert_exact_on_pattern(A)
    assert IncompleteLU(A).factors()[1].diagonal().min() < 0


def test_rounding_alone_moves_the_count_of_an_indefinite_ilu_past_the_papers():
    A = real_matrix("HB/bcsstk11")
    M, n = IncompleteLU(A), A.shape[0]
    sides = (1 + 2.0**-52 * np.random.default_rng(seed).integers(-1, 2, n) for seed in range(20))
    counts = [pcg(A, b, M, rtol=1e-6, maxiter=2 * n).iterations for b in sides]
    assert min(counts) < 477 < 1.15 * 477 < max(counts)


def test_ilu_fills_no_stored_zero():
    A = sp.csr_array(np.array([[4.0, 1, 1], [1, 4, 9], [1, 9, 4]]))
    A.data[A.data == 9] = 0
    assert IncompleteLU(A).factors()[1][1, 2] == 0
    assert A.nnz == 9


@pytest.mark.parametrize("entries", [[[1.0, 1], [1, 1]], [[1.0, 1], [1, 0]]])
def test_ilu_names_a_zero_pivot(entries):
    with pytest.raises(np.linalg.LinAlgError, match="row 1"):
        IncompleteLU(sp.csr_array(np.array(entries)))


@given(systems(), st.sampled_from([1e-150, 1, 1e150]), st.booleans())
def test_pcg_solves_in_any_units(system, unit, precondition):
    A, b = system
    result = pcg(unit * A, b, IncompleteLU(unit * A) if precondition else None, rtol=1e-11, maxiter=200)
    assert result.converged
    assert result.history.size == result.iterations + 1
    np.testing.assert_allclose(unit * result.x, np.linalg.solve(A.toarray(), b), atol=1e-7)


def test_pcg_takes_scipys_steps_with_any_kind_of_preconditioner():
    A, b = trefethen(300), np.ones(300)
    D = sp.diags_array(1 / A.diagonal())
    steps = []
    cg(A, b, M=D, rtol=1e-9, callback=steps.append)

    def in_place(r):
        r /= A.diagonal()
        return r

    for M in (D, D.toarray(), in_place):
        assert pcg(A, b, M, rtol=1e-9, maxiter=99).iterations == len(steps)


def test_pcg_does_not_trust_its_recurrence():
    result = pcg(laplacian(30, 30), np.ones(900), rtol=1e-15, maxiter=2000)
    assert not result.converged
    assert "stagnated" in result.reason


@pytest.mark.parametrize(
    ("sign", "M", "reason"),
    [(-1, None, "not positive definite"), (1, lambda r: np.nan * r, "not finite"), (1, None, "limit")],
)
def test_pcg_says_why_it_stopped(sign, M, reason):
    result = pcg(sign * laplacian(50), np.ones(50), M, rtol=1e-6, maxiter=3)
    assert not result.converged
    assert reason in result.reason


def test_pcg_refuses_a_result_of_the_wrong_length():
    with pytest.raises(ValueError, match=r"shape \(4,\)"):
        pcg(laplacian(5), np.ones(5), lambda r: r[1:], rtol=1e-6, maxiter=3)


@pytest.mark.parametrize("name", ["HB/494_bus", "HB/nos1", "FIDAP/ex5", "Bai/mhd1280b"])
def test_condition_number_equals_lapacks(name):
    A = real_matrix(name)
    with threadpool_limits(1, "blas"):
        values = np.linalg.eigvalsh(A.toarray())
    assert spectrum.condition_number(A) == pytest.approx(values[-1] / values[0], rel=2e-3)


@pytest.mark.parametrize("work", [0, np.inf], ids=["iterative", "factorised"])
def test_condition_number_of_a_laplacian_is_the_formulas(work, monkeypatch):
    monkeypatch.setattr(spectrum, "FACTORISATION_WORK", work)
    exact = 1 / np.tan(np.pi / 82) ** 2
    assert spectrum.condition_number(1e150 * laplacian(40, 40)) == pytest.approx(exact, rel=2e-3)


def test_condition_number_gives_up_at_its_budget(monkeypatch):
    monkeypatch.setattr(spectrum, "FACTORISATION_WORK", 0)
    monkeypatch.setattr(spectrum, "INVERSE_WORK", 0)
    assert np.isnan(spectrum.condition_number(real_matrix("FIDAP/ex13")))


@given(systems())
def test_eigenvalues_are_those_of_m_a(system):
    A, _ = system
    for M in (IncompleteLU(A), sp.diags_array(np.linspace(-1, 2, A.shape[0])), sp.tril(A)):
        expected = np.sort(np.linalg.eigvals(M @ A.toarray()).real)
        np.testing.assert_allclose(spectrum.eigenvalues(A, M), expected, atol=1e-6 * abs(expected).max())


def test_ritz_values_find_the_ends_of_the_spectrum(monkeypatch):
    A = laplacian(20, 21)
    M = IncompleteLU(A)
    exact = spectrum.eigenvalues(A, M)
    monkeypatch.setattr(spectrum, "DENSE_SPECTRUM_ORDER", 0)
    np.testing.assert_allclose(spectrum.eigenvalues(A, M)[[0, -1]], exact[[0, -1]], rtol=1e-6)
    np.testing.assert_allclose(spectrum.eigenvalues(laplacian(99), IncompleteLU(laplacian(99))), np.ones(99))
