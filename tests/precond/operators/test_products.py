"""Each way of storing a matrix against SciPy's product."""

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st

from precond.kernels.team import BY_COLUMNS, BY_DIAGONALS, REAL
from precond.operators.packing import Packed
from precond.operators.program import Program, Step


def banded(n, rng):
    return sp.diags_array([rng.random(n - abs(k)) for k in (-37, -1, 0, 1, 90)], offsets=(-37, -1, 0, 1, 90))


def nodal(n, rng):
    nodes = sp.random_array((n // 8 + 1,) * 2, density=0.1, rng=rng) + sp.eye_array(n // 8 + 1)
    return sp.kron(nodes, rng.random((8, 8)), "csr")[:n, :n]


def scattered(n, rng):
    return sp.random_array((n, n), density=5 / n, rng=rng)


@pytest.mark.parametrize(("make", "kind"), [(banded, BY_DIAGONALS), (nodal, BY_COLUMNS), (scattered, REAL)])
@given(st.integers(400, 3000), st.sampled_from([np.float32, np.float64]))
def test_the_fastest_storage_gives_scipys_product(make, kind, n, dtype):
    rng = np.random.default_rng(n)
    A, x = sp.csr_array(make(n, rng), dtype=dtype), rng.standard_normal(n)
    block = Packed.of(A).fastest()
    assert block.kind == kind
    steps = [Step("y", block, "in"), Step("out", block, "y", base="in", weight=-0.5)]
    np.testing.assert_allclose(Program(steps, n, False).apply(x, 1), x - 0.5 * (A @ (A @ x)), atol=1e-10)


@pytest.mark.parametrize("make", [banded, scattered])
def test_threads_change_no_bit_of_a_long_product(make):
    n, rng = 300_003, np.random.default_rng(0)
    A, x = sp.csr_array(make(n, rng)), rng.standard_normal(n)
    program = Program([Step("out", Packed.of(A).fastest(), "in")], n, False)
    np.testing.assert_allclose(program.apply(x, 2), A @ x, atol=1e-13)
    assert np.array_equal(program.apply(x, 2), program.apply(x, 1))
