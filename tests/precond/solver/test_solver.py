import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st
from scipy.sparse.linalg import LinearOperator, cg

from precond import SubmatrixPreconditioner, solve, split_cg
from precond.comparison.matrices import collection
from tests.cases import assert_close, matrices, neumann, poisson, random_definite, true_residual
from tests.support import real_matrix


def by_split_rule(*arguments, **options):
    return split_cg(*arguments, stop="split", **options)


every_solver = pytest.mark.parametrize("solver", [solve, split_cg, by_split_rule])


@every_solver
@given(A=matrices(), complex_b=st.booleans(), unit=st.sampled_from([1.0, 1e-200, 1e200]))
def test_it_finds_lapacks_solution(solver, A, complex_b, unit):
    b = np.arange(1.0, A.shape[0] + 1) + (2j if complex_b else 0)
    result = solver(A, unit * b, rtol=1e-11)
    assert (result.converged, result.reason) == (True, "converged")
    assert_close(result.x / unit, np.linalg.solve(A.toarray(), b), 1e-6)
    assert len(result.history) == result.iterations + 1


@pytest.mark.parametrize("method", ["auto", "iterative"])
def test_the_papers_matrices_are_solved_without_a_false_claim(method):
    solved = 0
    for entry in collection.entries("paper"):
        A, b = real_matrix(f"{entry.group}/{entry.name}"), np.ones(entry.n)
        result = solve(A, b, rtol=1e-6, maxiter=2 * entry.n, method=method)
        assert result.residual == pytest.approx(
            true_residual(A, result.x, b), rel=0.3 if result.residual > 1e-6 else 1e-2
        )
        assert result.iterations <= 2 * entry.n
        if result.converged:
            extended = b - A.astype(np.longdouble) @ result.x.astype(np.longdouble)
            assert max(true_residual(A, result.x, b), np.linalg.norm(extended.astype(float)) / entry.n**0.5) <= 1.001e-6
            solved += 1
    assert solved >= 35


def test_the_iterates_are_scipys():
    A, b, ours, theirs = poisson(20, 20), np.ones(400), [], []
    M = SubmatrixPreconditioner(A)
    cg(A, b, M=M, rtol=1e-9, callback=lambda x: theirs.append(x.copy()))
    assert solve(A, b, M, rtol=1e-9, callback=ours.append).iterations == len(theirs)
    assert_close(ours, theirs)
    ours.clear()
    by_split_rule(A, b, M, rtol=1e-9, callback=ours.append)
    assert_close(ours[:15], theirs[:15])


def test_the_two_stopping_rules_differ_on_a_stiff_matrix():
    A, b = real_matrix("HB/bcsstk14"), np.ones(1806)
    K = SubmatrixPreconditioner(A).K
    split, true = by_split_rule(A, b, rtol=1e-6), split_cg(A, b, rtol=1e-6)
    assert np.linalg.norm(K.T @ (b - A @ split.x)) <= 1e-6 * np.linalg.norm(K.T @ b)
    assert split.residual == pytest.approx(true_residual(A, split.x, b))
    assert true.residual <= 1e-6 < 1e-4 < split.residual


def test_a_drifting_recurrence_is_not_believed():
    result = by_split_rule(real_matrix("Boeing/msc01050"), np.ones(1050), rtol=1e-6, maxiter=2100)
    assert not result.converged
    assert result.history.min() < 1e-5


@every_solver
def test_vectors_come_as_in_scipy(solver):
    A, b = poisson(9), np.arange(9)
    expected = solver(A, b.astype(float)).x
    for form in b, b.tolist(), b[:, None], b.astype(np.float32), sp.csr_array(b[:, None]):
        assert np.array_equal(solver(A, form).x, expected)
    zero = solver(A, np.zeros(9), x0=np.ones(9))
    assert (zero.converged, zero.iterations, zero.residual, zero.x.any()) == (True, 0, 0, False)
    assert solver(A, b, x0=solver(A, b, rtol=1e-12).x).iterations == 0
    assert solver(A, b, atol=100).iterations == 0
    assert_close(solver(A, b, x0=np.full(9, 5.0), rtol=1e-12).x, np.linalg.solve(A.toarray(), b))


@every_solver
@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"b": np.ones(8)}, "b has shape"),
        ({"b": [1, 2, np.nan] * 3}, r"b\[2\] is nan"),
        ({"x0": np.ones((9, 2))}, "x0 has 2"),
        ({"rtol": -1}, "rtol"),
        ({"maxiter": 1.5}, "maxiter"),
        ({"callback": 3}, "callback"),
        ({"M": "jacobi"}, "str"),
    ],
)
def test_bad_arguments_are_named(solver, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        solver(poisson(9), **{"b": np.ones(9)} | options)


@every_solver
@pytest.mark.parametrize("rtol", [0, 1e-30])
def test_an_unreachable_tolerance_stagnates_at_the_best_x(solver, rtol):
    A, b = poisson(25, 25), np.random.default_rng(0).random(625)
    result = solver(A, b, rtol=rtol)
    assert not result.converged
    assert result.reason.startswith("stagnation")
    assert true_residual(A, result.x, b) < 1e-13


@pytest.mark.parametrize("maxiter", [0, 7, 33, 90])
def test_at_maxiter_the_iterate_of_least_error_is_returned(maxiter):
    A, b = real_matrix("HB/bcsstk26"), np.random.default_rng(0).standard_normal(1922)
    seen, exact = [np.zeros(1922)], np.linalg.solve(A.toarray(), b)
    result = solve(A, b, maxiter=maxiter, callback=seen.append, method="jacobi")
    assert (result.iterations, len(seen), result.reason[:7]) == (maxiter, maxiter + 1, "maxiter")
    assert np.array_equal(result.x, min(seen, key=lambda x: (x - exact) @ A @ (x - exact)))


def test_breakdowns_are_named():
    A, b = poisson(20, 20), np.ones(400)
    assert "A is not positive definite" in solve(A - 0.5 * sp.eye_array(400), b).reason
    assert "M is not positive definite" in solve(A, b, -sp.eye_array(400)).reason
    result = solve(A, b, LinearOperator((400, 400), lambda r: np.nan * r))
    assert "NaN" in result.reason
    assert np.isfinite(result.x).all()


@pytest.mark.parametrize("side", [12, 120])
def test_an_inconsistent_singular_system_ends_early(side):
    result = solve(neumann(side, side), np.random.default_rng(0).random(side**2))
    assert "singular" in result.reason
    assert result.iterations < 3000
    assert result.residual <= 1


def test_any_operator_serves_as_M():
    A, b = random_definite(40), np.ones(40)
    inverse = np.linalg.inv(A.toarray())
    for M in inverse, sp.csr_array(inverse), LinearOperator((40, 40), lambda r: inverse @ r):
        result = solve(A, b, M, rtol=1e-10)
        assert (result.iterations, result.converged) == (1, True)


def test_several_right_hand_sides_share_a_set_up():
    A, B = real_matrix("HB/bcsstk15"), np.random.default_rng(0).random((3948, 4)) * [1, 1e-9, 0, 1]
    result = solve(A, B, rtol=1e-7)
    assert result.converged
    assert result.iterations == sum(column.iterations for column in result.columns)
    assert all(true_residual(A, result.x[:, k], B[:, k]) <= 1e-7 for k in (0, 1, 3))
    assert result.columns[-1].M is result.columns[0].M


@pytest.mark.parametrize("method", ["auto", "iterative"])
def test_a_callback_does_not_change_the_run(method):
    A, b = real_matrix("HB/bcsstk14"), np.ones(1806)
    assert np.array_equal(solve(A, b, method=method).x, solve(A, b, callback=lambda x: x.fill(0), method=method).x)


@pytest.mark.parametrize("method", ["auto", "iterative"])
def test_the_stronger_stages_work_in_complex_numbers_and_odd_units(method):
    for A in real_matrix("HB/bcsstk14"), poisson(150, 150):
        phases = sp.diags_array(np.exp(0.01j * np.sin(np.arange(A.shape[0]))))
        for matrix in phases @ A @ phases.conj(), 1e-150 * A, 1e140 * A:
            b = np.full(A.shape[0], 1 + 1j)
            result = solve(matrix, b, rtol=1e-7, method=method)
            assert not result.method.endswith("Jacobi")
            assert true_residual(matrix, result.x, b) <= 1e-7


@pytest.mark.parametrize("is_complex", [False, True])
@pytest.mark.parametrize("most_entries", [0, 1e9])
def test_a_long_split_run_is_right_with_and_without_the_explicit_product(most_entries, is_complex, monkeypatch):
    monkeypatch.setattr("precond.solver.split._MOST_ENTRIES", most_entries)
    n, beside = 600, -np.exp(1j) if is_complex else -1.0
    A = sp.diags_array([beside, 2, np.conj(beside)], offsets=[-1, 0, 1], shape=(n, n))
    b = np.random.default_rng(0).random((n, 2))
    result = by_split_rule(A, b, rtol=1e-10)
    assert result.converged
    assert result.columns[0].iterations > 150
    assert_close(result.x, np.linalg.solve(A.toarray(), b), 1e-7)
