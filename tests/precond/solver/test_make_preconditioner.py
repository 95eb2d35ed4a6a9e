"""`make_preconditioner` in SciPy's solvers, against dense LAPACK."""

import pickle

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st
from scipy.sparse import linalg

import precond
from precond import DirectPreconditioner, MultilevelPreconditioner, SubmatrixPreconditioner, make_preconditioner
from precond.operators.jacobi import JacobiPreconditioner
from precond.solver.stages import METHODS
from tests.cases import assert_close, matrices, neumann, poisson
from tests.support import real_matrix

CUBE = poisson(30, 30, 30)
PLATE = linalg.matrix_power(poisson(30, 30), 3)
MASS = sp.csr_array(CUBE + 30 * sp.eye_array(27000))


def iterations(A, M, b=None):
    steps = []
    b = np.ones(A.shape[0]) if b is None else b
    assert linalg.cg(A, b, M=M, rtol=1e-6, callback=lambda x: steps.append(1))[1] == 0
    return len(steps)


@given(matrices(), st.sampled_from(METHODS), st.sampled_from(["csr", "csc", "coo", "dense"]))
def test_m_is_hermitian_and_definite_and_cg_gives_lapacks_x(A, method, form):
    dense, b = A.toarray(), np.arange(1.0, A.shape[0] + 1)
    M = make_preconditioner(dense if form == "dense" else A.asformat(form), method=method)
    whole = M @ np.eye(len(b))
    assert_close(whole, whole.conj().T, 1e-5)
    assert np.linalg.eigvalsh(whole)[0] > 0
    assert_close(linalg.cg(A, b, M=M, rtol=1e-12, maxiter=1000)[0], np.linalg.solve(dense, b), 1e-7)


@pytest.mark.parametrize("method", METHODS)
def test_it_serves_minres_gmres_and_lobpcg(method):
    A, b = poisson(23, 19), np.cos(np.arange(437))
    M, dense = make_preconditioner(A, method=method), A.toarray()
    for solver in linalg.minres, linalg.gmres:
        assert_close(solver(A, b, M=M, rtol=1e-12)[0], np.linalg.solve(dense, b), 1e-7)
    start = np.random.default_rng(0).random((437, 3))
    lowest = linalg.lobpcg(A, start, M=M, largest=False, tol=1e-6, maxiter=400)[0]
    assert_close(np.sort(lowest), scipy.linalg.eigvalsh(dense, subset_by_index=[0, 2]), 1e-8)


@pytest.mark.parametrize(
    ("A", "kind", "most"),
    [
        (poisson(2000), DirectPreconditioner, 2),
        (MASS, JacobiPreconditioner, 8),
        (poisson(60, 60, 60), MultilevelPreconditioner, 15),
    ],
    ids=["chain", "mass", "cube"],
)
def test_each_kind_of_system_gets_its_class(A, kind, most):
    M = make_preconditioner(A)
    assert type(M) is kind
    assert iterations(A, M) <= most


@pytest.mark.parametrize("name", ["HB/bcsstk13", "HB/bcsstk24", "Nasa/nasa2910", "HB/bcsstk18"])
def test_a_stiff_matrix_that_looks_easy_does_not_get_jacobi(name):
    A = real_matrix(name)
    assert iterations(A, make_preconditioner(A)) < 100


def test_a_few_hidden_eigenvalues_are_found():
    """Jacobi gains two digits at once, and then stalls on a small, stiff part."""
    stiff = poisson(300) @ poisson(300)
    A = sp.block_diag([MASS, stiff], format="csr")
    assert iterations(A, make_preconditioner(A)) < 100
    assert linalg.cg(A, np.ones(A.shape[0]), M=make_preconditioner(A, method="jacobi"), maxiter=300)[1] > 0


@pytest.mark.parametrize(("A", "method"), [(CUBE, "auto"), (PLATE, "factor")])
def test_more_solves_pay_for_a_stronger_m(A, method):
    once, often = (make_preconditioner(A, solves=solves, method=method) for solves in (1, 1000))
    assert iterations(A, often) < iterations(A, once)


def test_a_factor_has_k_and_its_split_form():
    A = poisson(12, 11)
    M = make_preconditioner(A, method="factor")
    K = M.K.toarray().astype(float)
    assert isinstance(M, SubmatrixPreconditioner)
    assert_close(M.split() @ np.eye(132), K.T @ A @ K)


@pytest.mark.parametrize("A", [poisson(50), MASS, CUBE], ids=["chain", "mass", "cube"])
def test_m_is_the_same_on_any_threads_and_is_its_own(A, tmp_path):
    A, r = A.copy(), np.sin(np.arange(A.shape[0]))
    one, two = (make_preconditioner(A, workers=workers) for workers in (1, 2))
    expected, halved = one @ r, 2 * A
    A.data[:] = np.nan
    two.save(tmp_path / "M")
    assert np.array_equal(two @ r, expected)
    assert_close(precond.load(tmp_path / "M") @ r, expected, 1e-6)
    assert str(pickle.loads(pickle.dumps(two))) == str(one)
    assert_close(two.update(halved) @ r, expected / 2, 1e-5)


def test_printing_says_what_was_chosen_and_why():
    heading, *grounds = str(make_preconditioner(poisson(60, 60, 60))).splitlines()
    assert "MultilevelPreconditioner" in heading
    assert "multilevel: " in grounds[-1]
    assert "Jacobi would take the work of" in grounds[-1]


@pytest.mark.parametrize("grid", [(300,), (150, 150), (40, 40, 40)])
@pytest.mark.parametrize("method", ["auto", "iterative", "factor"])
def test_a_singular_matrix_gets_an_m_that_solves_in_its_range(grid, method):
    A = neumann(*grid)
    x = np.random.default_rng(0).standard_normal(A.shape[0])
    found, info = linalg.cg(A, A @ x, M=make_preconditioner(A, method=method), rtol=1e-10)
    assert info == 0
    assert_close(found - found.mean(), x - x.mean(), 1e-5)


@pytest.mark.parametrize("unit", [1e-150, 1e150])
def test_the_unit_of_a_changes_no_choice(unit):
    for A in MASS, CUBE:
        assert type(make_preconditioner(unit * A)) is type(make_preconditioner(A))


def test_max_memory_is_kept():
    assert type(make_preconditioner(poisson(200, 200), max_memory=1e5)) is JacobiPreconditioner
    with pytest.raises(precond.TooLargeError, match="max_memory"):
        make_preconditioner(poisson(200, 200), method="direct", max_memory=1e5)


@pytest.mark.parametrize(
    ("A", "options", "error", "message"),
    [
        (poisson(9), {"solves": 0}, precond.InputError, "solves"),
        (poisson(9), {"solves": "many"}, TypeError, "solves"),
        (poisson(9), {"method": "root"}, precond.InputError, "method"),
        (poisson(9), {"B": np.ones(4)}, precond.InputError, "B has shape"),
        (poisson(9), {"workers": 0}, precond.InputError, "workers"),
        (poisson(9), {"comm": 2}, TypeError, "comm"),
        (sp.tril(poisson(9)), {}, precond.NotSymmetricError, "triangle"),
        (linalg.aslinearoperator(poisson(9)), {}, TypeError, "entries"),
        (poisson(9) - sp.eye_array(9), {}, precond.NotPositiveDefiniteError, "not positive"),
        (CUBE - 3 * sp.eye_array(27000), {}, precond.NotPositiveDefiniteError, "not positive"),
    ],
)
def test_bad_input_is_named(A, options, error, message):
    with pytest.raises(error, match=message):
        make_preconditioner(A, **options)
