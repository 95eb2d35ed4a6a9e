"""The kernels that only PETSc's front end calls, against dense algebra. `make test-bounds` runs without PETSc."""

import numpy as np
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st

from precond.kernels.distributed import outer_products, split_columns
from precond.kernels.layout import Rows

SIZES, SEEDS = st.integers(1, 30), st.integers(0, 1000)


def random_rows(shape, dtype, seed):
    return sp.random_array(shape, density=0.3, format="csr", dtype=dtype, rng=seed)


@given(n=SIZES, count=SIZES, dtype=st.sampled_from([np.float64, np.complex128]), seed=SEEDS)
def test_outer_products_give_k_times_its_adjoint(n, count, dtype, seed):
    columns, x = random_rows((count, n), dtype, seed), np.cos(np.arange(n)).astype(dtype)
    outer_products(
        Rows(columns.indptr.view(np.uint32), columns.indices.view(np.uint32), columns.data), x, y := x.copy()
    )
    K = columns.toarray().T
    np.testing.assert_allclose(y, K @ (K.conj().T @ x), atol=1e-12)


@given(before=SIZES, size=SIZES, after=SIZES, seed=SEEDS)
def test_a_block_of_rows_splits_into_its_square_and_the_rest(before, size, after, seed):
    block = random_rows((size, before + size + after), np.float64, seed)
    rest = block.toarray()
    square, rest[:, before : before + size] = rest[:, before : before + size].copy(), 0
    inside, outside = (
        Rows(np.empty(size + 1, np.int32), np.empty(count, np.int32), np.empty(count))
        for count in map(np.count_nonzero, (square, rest))
    )
    split_columns(Rows(block.indptr, block.indices, block.data), before, inside, outside)
    for part, expected in (inside, square), (outside, rest):
        assert (sp.csr_array((part.values, part.indices, part.starts), expected.shape).toarray() == expected).all()
