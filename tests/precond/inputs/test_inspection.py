"""The threaded survey against the plain inspection, and the sorting of rows against SciPy's."""

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st

from precond import NotSymmetricError, solve
from precond.inputs import check_matrix
from precond.inputs.inspection import survey, tidied
from precond.inputs.sparse import to_csr
from precond.kernels import structure
from tests.cases import poisson


def hermitian(seed, n, phase):
    """Its first row is full, so that it spans several of the kernel's strips."""
    rng = np.random.default_rng(seed)
    U = sp.random_array((n, n), density=min(4 / n, 1), rng=rng, format="lil")
    U[0] = rng.random(n) + 1
    U = phase * sp.triu(U, 1)
    return to_csr(sp.csr_array(U + U.conj().T + sp.diags_array(rng.random(n) + 1)).sorted_indices())


def spoil(A, fault, rng):
    p, q = rng.integers(A.nnz, size=2)
    if fault == "swap values":
        A.data[[p, q]] = A.data[[q, p]]
    elif fault == "swap entries":
        A.data[[p - 1, p]], A.indices[[p - 1, p]] = A.data[[p, p - 1]], A.indices[[p, p - 1]]
    elif fault == "move":
        A.indices[p] = rng.integers(A.shape[0])
    elif fault == "two signs":
        A.data[[p, q]] *= -1
    elif fault == "conjugate":
        A.data[p] = A.data[p].conjugate()
    elif fault == "empty rows":
        A = to_csr(sp.block_diag([A, sp.csr_array((2, 2))][:: rng.choice([1, -1])], "csr"))
    elif fault is not None:
        A.data[p] *= fault
    return A


FAULTS = [
    None,
    1 + 2**-52,
    0,
    np.nan,
    np.inf,
    "swap values",
    "swap entries",
    "move",
    "two signs",
    "conjugate",
    "empty rows",
]


@pytest.mark.parametrize("fault", FAULTS)
@given(st.integers(0, 999), st.sampled_from([1, 2, 5, 40, 700, 1300]), st.sampled_from([1, 1j, 1 + 2j]))
def test_the_survey_passes_exactly_what_the_inspection_finds_clean(fault, seed, n, phase):
    with np.errstate(invalid="ignore"):
        A = spoil(hermitian(seed, n, phase), fault, np.random.default_rng(seed))
    ours, plain = np.empty((2, A.shape[0]), np.int32)
    found = survey(A, ours, 1)
    assert (found is not None) == (structure.inspect(A.indptr, A.indices, A.data, plain) == structure.CLEAN)
    if found is not None:
        assert np.array_equal(ours, plain)
        assert np.array_equal(found.diagonal, A.diagonal().real)
        assert found.total == pytest.approx(A.sum().real)


def test_one_wrong_entry_of_a_large_matrix_is_named():
    A = sp.csr_array(poisson(300, 300))
    A[70_000, 70_001] = -1.5
    with pytest.raises(NotSymmetricError, match="70000, 70001"):
        solve(A, np.ones(90_000), workers=2)


def test_threads_change_nothing_that_the_check_finds():
    A = hermitian(0, 700, 1)
    A = sp.kron(sp.eye_array(60), A, "csr")
    one, two = (check_matrix(A, workers=workers) for workers in (1, 2))
    assert one.constant_energy == two.constant_energy == pytest.approx(A.sum() / A.trace())
    assert np.array_equal(A.indices[two.upper], np.arange(A.shape[0]))


@given(st.integers(0, 999), st.booleans(), st.sampled_from([1, 1j]))
def test_tidied_rows_are_scipys(seed, has_duplicates, phase):
    rng = np.random.default_rng(seed)
    lengths = rng.choice([0, 1, 2, 15, 16, 17, 33, 512, 513], 4)
    indices = np.concatenate([rng.choice(600, length, replace=has_duplicates) for length in lengths])
    values = phase * rng.integers(-9, 9, len(indices)).astype(float)
    A = to_csr(sp.csr_array((values, indices, np.append(0, lengths.cumsum())), (4, 600)))
    ours, theirs = tidied(A, 1), A.copy()
    theirs.sum_duplicates()
    assert np.array_equal(A.indices, indices)
    for name in "indptr", "indices", "data":
        assert np.array_equal(getattr(ours, name), getattr(theirs, name))
