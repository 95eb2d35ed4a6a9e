import pickle

import numpy as np
import pytest
from scipy.sparse.linalg import LinearOperator

import precond
from precond.operators.base import MatrixOperator
from tests.cases import poisson


@pytest.mark.parametrize("written", [{}, {"_xp": np.empty(0), "ndim": 2}], ids=["SciPy 1.17", "SciPy 1.18"])
def test_a_state_from_any_scipy_gets_this_scipys_attributes(written):
    M = precond.DirectPreconditioner(poisson(4, 4))
    state, copy, plain = M.__getstate__(), object.__new__(type(M)), object.__new__(type(M))
    assert written.keys().isdisjoint(state)
    copy.__setstate__(pickle.loads(pickle.dumps(state | written)))
    LinearOperator.__init__(plain, M.dtype, M.shape)
    assert {name: value for name, value in vars(copy).items() if name not in state or name in vars(plain)} == vars(
        plain
    )
    assert np.array_equal((2 * copy).T @ np.ones(16), 2 * (M @ np.ones(16)))


def test_a_matrix_as_an_operator_is_stored_portably():
    A, x = np.arange(9).reshape(3, 3) * (1 + 2j), np.arange(3.0)
    copy = pickle.loads(pickle.dumps(MatrixOperator(A)))
    assert np.array_equal(copy @ x, A @ x)
    assert np.array_equal(copy.H @ x, A.conj().T @ x)
