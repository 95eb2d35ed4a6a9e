"""Kernels check no lengths, so every public method must."""

import numpy as np
import pytest

import precond
from precond.inputs import check_matrix
from precond.operators.budget import Budget
from precond.operators.program import Program
from tests.cases import assert_close, poisson

A = poisson(20, 20)
N = A.shape[0]
OPERATORS = {
    "K": lambda: precond.SubmatrixPreconditioner(A),
    "split": lambda: precond.SubmatrixPreconditioner(A).split(),
    "Jacobi": lambda: precond.make_preconditioner(A, method="jacobi"),
    "multilevel": lambda: precond.MultilevelPreconditioner(A),
    "direct": lambda: precond.DirectPreconditioner(A),
    "Solver": lambda: precond.Solver(A),
    "polynomial": lambda: precond.inverse_factor(A, method="iterative"),
    "Cholesky": lambda: precond.inverse_factor(A, method="direct"),
}
METHODS = "matvec", "rmatvec", "matmat", "rmatmat", "dot", "__call__", "__matmul__", "apply_to_columns", "solve"


@pytest.mark.parametrize("name", OPERATORS)
@pytest.mark.parametrize("rows", [0, 1, N // 2, N + 1, 2 * N])
def test_an_array_of_the_wrong_length_is_refused(name, rows):
    M = OPERATORS[name]()
    for method in (getattr(M, method) for method in METHODS if hasattr(M, method)):
        for shape in (rows,), (rows, 1), (rows, 2), (rows, 9):
            for dtype in float, complex:
                with pytest.raises(ValueError, match=r"(?i)shape|dimension|expected (at least )?2-d"):
                    method(np.ones(shape, dtype))


@pytest.mark.parametrize("name", ["K", "Jacobi", "multilevel", "direct"])
@pytest.mark.parametrize("columns", [1, 9])
def test_columns_of_the_right_length_are_taken_in_any_type(name, columns):
    M, X = OPERATORS[name](), np.arange(N * columns).reshape(N, columns)
    assert_close(M.apply_to_columns(X.tolist()), np.column_stack([M @ x for x in X.T]), 1e-6)


def test_a_matrix_of_the_wrong_size_is_refused():
    other = poisson(5, 5)
    for call in (
        lambda: OPERATORS["K"]().split_steps(other),
        lambda: OPERATORS["multilevel"]().renew(check_matrix(other), Budget()),
        lambda: OPERATORS["polynomial"]().verify(check_matrix(other), 1e-6),
        lambda: OPERATORS["direct"]().factorisation.solve(np.ones(2 * N)),
    ):
        with pytest.raises(precond.InputError, match="shape"):
            call()


def test_a_program_checks_its_vectors_itself():
    with pytest.raises(ValueError, match="400 doubles"):
        Program(OPERATORS["K"]().steps, N, False).apply(np.ones(3), 1)
