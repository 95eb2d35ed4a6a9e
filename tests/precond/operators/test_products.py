"""Each way of storing a matrix against SciPy's product."""

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st

from precond.kernels.slices import BY_COLUMNS, BY_DIAGONALS, GATHERED, HEIGHTS
from precond.operators import slicing
from precond.operators.packing import Packed, Sliced
from precond.operators.program import Program, Step
from precond.operators.slicing import MOST_GROWTH, fastest, sliced


def banded(n, rng):
    return sp.diags_array([rng.random(n - abs(k)) for k in (-37, -1, 0, 1, 90)], offsets=(-37, -1, 0, 1, 90))


def nodal(size):
    def make(n, rng):
        nodes = sp.random_array((n // size + 1,) * 2, density=8 * size / n, rng=rng) + sp.eye_array(n // size + 1)
        return sp.kron(nodes, rng.random((size, size)), "csr")[:n, :n]

    return make


def scattered(n, rng):
    return sp.random_array((n, n), density=5 / n, rng=rng)


def with_hubs(n, rng):
    """A short row's neighbours are rows of every length."""
    rows = np.append(np.arange(n), np.repeat(rng.integers(n, size=40), np.arange(40) ** 2 // 4))
    return sp.coo_array((rng.random(len(rows)), (rows, rng.integers(n, size=len(rows)))), (n, n))


KINDS = [
    (banded, (BY_DIAGONALS, 8)),
    *((nodal(size), (BY_COLUMNS, size)) for size in (3, 6, 8)),
    (scattered, (GATHERED, 8)),
    (with_hubs, (GATHERED, 8)),
]
LAYOUTS = [(BY_DIAGONALS, 8), (GATHERED, 8), *((BY_COLUMNS, height) for height in HEIGHTS)]


@pytest.mark.parametrize(("make", "layout"), KINDS)
@given(st.integers(1000, 3000), st.sampled_from([np.float32, np.float64]))
def test_the_layout_suits_the_matrix_and_gives_scipys_product(make, layout, n, dtype):
    rng = np.random.default_rng(n)
    A, x = sp.csr_array(make(n, rng), dtype=dtype), rng.standard_normal(n)
    block = sliced(Packed.of(A))
    assert block.structure[:2] == layout
    steps = [Step("y", block, "in"), Step("out", block, "y", base="in", weight=-0.5)]
    np.testing.assert_allclose(Program(steps, n, False).apply(x, 1), x - 0.5 * (A @ (A @ x)), atol=1e-10)


@st.composite
def untidy_rows(draw):
    """Any shape, with empty rows, long rows, zeros of either sign, and perhaps unsorted rows with duplicates."""
    rng, n, m = np.random.default_rng(draw(st.integers(0, 999))), draw(st.integers(1, 250)), draw(st.integers(1, 250))
    lengths = rng.choice([0, 1, 2, 7, 8, 9, 31, 32, 33, 70], n)
    lengths[rng.integers(n)] += 1
    values = rng.choice([0.0, -0.0, 1.5, -3.0, 0.25], lengths.sum())
    A = sp.csr_array((values, rng.integers(m, size=lengths.sum()), np.append(0, lengths.cumsum())), (n, m))
    if draw(st.booleans()):
        A.sum_duplicates()
    return A


@pytest.mark.parametrize("layout", LAYOUTS)
@given(A=untidy_rows(), dtype=st.sampled_from([np.float32, np.float64]))
def test_every_layout_holds_any_rows(layout, A, dtype):
    rows = Packed.of(A)
    block = slicing._filled(rows, slicing._measured(rows, slicing._Layout(*layout), 1), np.dtype(dtype), 1)
    for ours, theirs in zip(Packed.of(block.rows()).arrays, rows.arrays, strict=True):
        assert np.array_equal(ours, theirs)
    # There and back, since a program is square.
    steps, n = [Step("y", sliced(Packed.of(A.T.tocsr())), "in"), Step("out", block, "y")], A.shape[0]
    X = np.random.default_rng(0).standard_normal((n, 5))
    np.testing.assert_allclose(Program(steps, n, False).apply(X[:, 0].copy(), 1), A @ (A.T @ X[:, 0]), atol=1e-9)
    np.testing.assert_allclose(Program(steps, n, False, 8).apply_to_columns(X, 1), A @ (A.T @ X), atol=1e-9)
    z = X[:, 0] + 1j * X[:, 1]
    np.testing.assert_allclose(Program(steps, n, True).apply(z, 1), A @ (A.T @ z), atol=1e-9)


def test_a_sample_that_misleads_does_not_blow_up_the_slices():
    n, rng = 96 * 60, np.random.default_rng(0)
    is_sampled = np.arange(n) // 96 % 11 == 5
    A = sp.csr_array(
        sp.diags_array(1.0 * is_sampled) @ banded(n, rng) + sp.diags_array(1.0 * ~is_sampled) @ scattered(n, rng)
    )
    assert slicing._best_layout(Packed.of(A), 8)[1].kind == BY_DIAGONALS
    assert len(sliced(Packed.of(A)).values) < 1.3 * A.nnz


def test_the_worst_padding_is_within_its_bound():
    lengths = np.tile([31] + [1] * 95, 50)
    columns = np.random.default_rng(0).integers(4800, size=lengths.sum())
    rows = Packed.of(sp.csr_array((np.ones(len(columns)), columns, np.append(0, lengths.cumsum())), (4800, 4800)))
    assert sum(part.nbytes for part in sliced(rows).arrays) < MOST_GROWTH * sum(part.nbytes for part in rows.arrays)


def test_a_matrix_that_is_kept_by_rows_is_copied_only_for_a_gain():
    rng = np.random.default_rng(0)
    long_rows = Packed.of(sp.random_array((20_000, 20_000), density=0.003, rng=rng, format="csr"))
    assert fastest(long_rows) is long_rows
    assert isinstance(fastest(Packed.of(sp.csr_array(nodal(3)(20_000, rng)))), Sliced)


@pytest.mark.parametrize("make", [banded, scattered, nodal(3)])
def test_threads_change_no_bit_of_a_long_product(make):
    n, rng = 300_003, np.random.default_rng(0)
    A, x = sp.csr_array(make(n, rng)), rng.standard_normal(n)
    one, two = (Program([Step("out", sliced(Packed.of(A), workers=workers), "in")], n, False) for workers in (1, 2))
    np.testing.assert_allclose(two.apply(x, 2), A @ x, atol=1e-13)
    assert np.array_equal(two.apply(x, 2), one.apply(x, 1))
