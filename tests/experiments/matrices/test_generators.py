import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st
from scipy.sparse.csgraph import connected_components

from experiments.matrices.generators import balanced, unbalanced
from precond import InputError, TooLargeError

both = pytest.mark.parametrize("generate", [balanced, unbalanced])


def condition_of(A):
    eigenvalues = np.linalg.eigvalsh(A.toarray())
    assert eigenvalues[0] > 0
    return eigenvalues[-1] / eigenvalues[0]


@both
@pytest.mark.parametrize(
    ("density", "condition"), [(0.05, 1.01), (0.05, 2), (0.01, 100), (0.2, 1e4), (0.004, 1e8), (0.05, 1e12)]
)
def test_reaches_the_density_and_the_condition(generate, density, condition):
    A = generate(600, density, condition, 1)
    assert np.count_nonzero(A.toarray()) / 600**2 == pytest.approx(density, rel=0.02)
    assert condition_of(A) == pytest.approx(condition, rel=0.01)


@both
@given(n=st.integers(2, 260), density=st.floats(1e-4, 1), digits=st.floats(0.01, 8), seed=st.integers(0, 2**32))
def test_any_request_gives_a_clean_definite_matrix(generate, n, density, digits, seed):
    A = generate(n, density, 10**digits, seed)
    assert isinstance(A, sp.csr_array)
    assert A.has_canonical_format
    assert (A != A.T).nnz == 0
    assert abs(A.nnz - max(density * n * n, n)) <= (2 if generate is balanced else 0.01 * A.nnz + 4 * n)
    assert condition_of(A) == pytest.approx(10**digits, rel=0.01)


@both
def test_the_seed_alone_decides(generate):
    A = generate(300, 0.05, 2, 7)
    assert (generate(300, 0.05, 2, 7) != A).nnz == 0
    assert (generate(300, 0.05, 2, 8) != A).nnz > A.nnz


def test_the_balanced_pattern_has_no_structure():
    n, density = 2000, 0.03
    A = balanced(n, density, 2)
    P = (A.toarray() != 0) & ~np.eye(n, dtype=bool)
    # Binomial column lengths, evenly filled blocks, and submatrices no denser than the whole.
    assert P.sum(axis=0).std() == pytest.approx(np.sqrt(n * density * (1 - density)), rel=0.1)
    assert P.reshape(4, 500, 4, 500).mean(axis=(1, 3)) == pytest.approx(np.full((4, 4), density), rel=0.1)
    assert np.mean([P[np.ix_(R, R)].mean() for R in P[:100]]) == pytest.approx(density, rel=0.1)
    assert len(np.unique(P, axis=0)) == n
    assert connected_components(A)[0] == 1


def test_unbalanced_columns_differ_widely_and_the_spectrum_is_geometric():
    A = unbalanced(600, 0.05, 50)
    lengths = np.diff(A.indptr)
    assert lengths.std() > 0.5 * lengths.mean()
    assert np.linalg.eigvalsh(A.toarray()) == pytest.approx(np.geomspace(1 / 50, 1, 600), rel=1e-11)


def test_the_inverse_of_an_unbalanced_matrix_has_no_fill():
    A = unbalanced(300, 0.05, 10).toarray()
    assert abs(np.linalg.inv(A)[A == 0]).max() < 1e-13


@both
@pytest.mark.parametrize(
    ("arguments", "word"),
    [
        ((1, 0.5, 2), "n must"),
        ((10, 0, 2), "density"),
        ((10, 5, 2), "density"),
        ((10, 0.5, 0.5), "condition"),
        ((10, 0.5, np.nan), "condition"),
        ((10, 0.5, 1e20), "condition"),
        ((10, 0.5, 2, -1), "seed"),
    ],
)
def test_bad_requests_are_named(generate, arguments, word):
    with pytest.raises(InputError, match=word):
        generate(*arguments)


@both
def test_a_matrix_past_the_memory_is_refused(generate):
    with pytest.raises(TooLargeError, match="lower n"):
        generate(10**8, 0.5, 2)
