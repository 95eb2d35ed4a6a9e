"""The steps of the set-up that threads share, against SciPy."""

from contextlib import closing

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st

from precond.operators.multilevel import bands
from precond.operators.multilevel.assembly import Assembly
from precond.operators.multilevel.galerkin import mirrored
from precond.parallel.threads import Queue


def random_rows(rows, columns, seed, dtype=float):
    return sp.random_array((rows, columns), density=0.2, format="csr", dtype=dtype, rng=seed)


def assert_same_arrays(A, B):
    for name in "indptr", "indices", "data":
        np.testing.assert_array_equal(getattr(A, name), getattr(B, name))


@given(order=st.permutations(range(8)), rooms=st.lists(st.integers(0, 40), min_size=8, max_size=8))
def test_bands_join_in_any_order_and_whatever_room_was_expected(order, rooms):
    A, assembly = random_rows(24, 30, 0), Assembly(24, rooms, float)
    for k in order:
        band = A[3 * k : 3 * k + 3]

        def fill(out, k=k, band=band):
            if band.nnz > len(out.indices):
                return -band.nnz
            out.indices[:], out.values[:] = 7, np.nan  # A kernel may use all its room as scratch.
            out.lengths[3 * k : 3 * k + 3] = np.diff(band.indptr)
            out.indices[: band.nnz], out.values[: band.nnz] = band.indices, band.data
            return band.nnz

        assembly.write(k, fill)
    assert_same_arrays(assembly.matrix(A.shape), A)


@given(
    n=st.integers(1, 60), seed=st.integers(0, 99), workers=st.integers(1, 5), dtype=st.sampled_from([float, complex])
)
def test_threads_share_a_transposition_and_a_mirror(n, seed, workers, dtype):
    P, strict = random_rows(n, n // 3 + 1, seed, dtype), sp.tril(random_rows(n, n, seed, dtype), -1)
    lower = sp.csr_array(strict + sp.eye_array(n))
    for first, stop in zip(lower.indptr, lower.indptr[1:], strict=False):  # The Galerkin kernel leaves rows unsorted.
        for array in lower.indices, lower.data:
            array[first:stop] = np.roll(array[first:stop], seed)
    with pytest.MonkeyPatch.context() as patch, closing(Queue(workers)) as pool:
        patch.setattr(bands, "_SHORTEST", 1)
        R, whole = bands.adjoint(P, pool), mirrored(lower, pool)
    assert_same_arrays(R, P.conj().T.tocsr())
    assert_same_arrays(whole.csr, sp.csr_array((strict + strict.conj().T + sp.eye_array(n)).toarray()))
    np.testing.assert_array_equal(whole.csr.indices[whole.upper], np.arange(n))
