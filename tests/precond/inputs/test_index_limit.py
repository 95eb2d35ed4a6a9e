"""No format gets past the limit of 32-bit indices."""

import numpy as np
import pytest
import scipy.sparse as sp

from precond.errors import TooLargeError
from precond.inputs import sparse


@pytest.mark.parametrize("layout", ["csr", "csc", "coo", "bsr", "dia", "lil", "dok", "dense"])
def test_the_limit_is_exact_in_every_format(layout, monkeypatch):
    dense = np.eye(9) + np.eye(9, k=1)
    A = dense if layout == "dense" else sp.bsr_array(dense, blocksize=(1, 1)).asformat(layout)
    monkeypatch.setattr(sparse, "MAX_INDEX", 17)
    assert np.array_equal(sparse.to_csr(A).toarray(), dense)
    monkeypatch.setattr(sparse, "MAX_INDEX", 16)
    with pytest.raises(TooLargeError, match="2³¹"):
        sparse.to_csr(A)


def test_a_matrix_that_is_really_too_large_is_refused_before_it_is_converted():
    n, one = 2**16, np.ones(1, bool)
    blocks = sp.bsr_array((np.broadcast_to(one, (1, n, n)), [0], [0, 1]), shape=(n, n))
    diagonals = sp.dia_array((np.broadcast_to(one, (n, n)), np.arange(n) - n // 2), shape=(n, n))
    for A in blocks, diagonals:
        with pytest.raises(TooLargeError, match="2³¹"):
            sparse.to_csr(A)


def test_a_product_is_checked_before_its_indices_are_narrowed(monkeypatch):
    column = sp.csr_array(np.ones((5, 1)))
    monkeypatch.setattr(sparse, "MAX_INDEX", 24)
    with pytest.raises(TooLargeError, match=r"the product.*thin it"):
        sparse.index_arrays(column @ column.T, "the product", "thin it")
