"""The compiled CG against its plain twin."""

from itertools import islice

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from precond import SubmatrixPreconditioner, reference, solve
from tests.cases import assert_close, poisson


@given(columns=st.integers(1, 9), steps=st.integers(1, 14), phase=st.sampled_from([1, 1j]), workers=st.integers(1, 3))
def test_the_iterates_are_the_references(columns, steps, phase, workers):
    A, b = poisson(30, 25), phase * np.random.default_rng(0).standard_normal((750, columns))
    M = SubmatrixPreconditioner(A)
    result = solve(A, b, M, rtol=0, maxiter=steps, workers=workers)
    expected = [list(islice(reference.conjugate_gradients(A, own, M.K @ M.K.T), steps))[-1] for own in b.T]
    assert_close(result.x.reshape(b.shape), np.column_stack(expected))
