"""Seeded systems of every kind and dtype, against SciPy's LU and against x in extended precision."""

import warnings
from fractions import Fraction

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.sparse.linalg import MatrixRankWarning, splu

import precond
from tests.cases import neumann
from tests.precond.dropin.routes import ROUTES, backward_error, route
from tests.precond.solver.random_systems import KINDS, random_case
from tests.precond.solver.systems import free_truss, laplacian


def with_boundary_rows(rng, A):
    is_free = rng.random(A.shape[0]) < 0.9
    return sp.diags_array(1.0 * is_free) @ A + sp.diags_array(1.0 * ~is_free)


def with_scaled_rows(rng, A):
    return sp.diags_array(10 ** (rng.choice([0.3, 3, 8]) * rng.random(A.shape[0]))) @ A


def with_convection(rng, A):
    upper = sp.triu(A, 1, "csr")
    upper.data *= 10 ** rng.uniform(-12, 0) * rng.standard_normal(upper.nnz)
    return A + upper - upper.T


def with_constraints(rng, A):
    C = sp.eye_array(A.shape[0], format="csr")[:: rng.integers(5, 50)] @ sp.diags_array(A.diagonal())
    return sp.block_array([[A, C.T], [C, None]])


CHANGES = {
    "definite": lambda rng, A: A,
    "negative": lambda rng, A: -A,
    "boundary rows": with_boundary_rows,
    "scaled rows": with_scaled_rows,
    "all disguises": lambda rng, A: with_boundary_rows(rng, with_scaled_rows(rng, -A)),
    "convection": with_convection,
    "shifted": lambda rng, A: A - 10 ** rng.uniform(-4, -0.1) * sp.diags_array(A.diagonal()),
    "damped": lambda rng, A: A + 1j * 10 ** rng.uniform(-6, 0) * sp.diags_array(A.diagonal()),
    "saddle point": with_constraints,
}


def truth(A, b, accuracy=1e-10):
    """None if A is too ill-conditioned for it to be known."""
    A, kind = sp.csc_array(A), np.result_type(A.dtype, b.dtype, float)
    wide, scales = np.result_type(kind, np.longdouble), 1 / abs(A).max(axis=1).toarray().astype(float)
    factors, x = splu(sp.csc_array(sp.diags_array(scales) @ A, dtype=kind)), np.zeros(len(b), wide)
    for _ in range(6):
        x += (step := factors.solve((scales * (b - A.astype(wide) @ x)).astype(kind)))
    return x if abs(step).max() < accuracy * abs(x).max() else None


def draw(seed):
    rng, change = np.random.default_rng(seed), list(CHANGES)[seed % len(CHANGES)]
    while True:
        if (case := random_case(rng)) is None:
            continue
        A = CHANGES[change](rng, case.A).asformat(rng.choice(["csr", "csc"]))
        b = np.resize(case.b, A.shape[0]) * (1 + 2j if rng.random() < 0.1 else 1)
        b = A @ (rng.random(len(b)) < 0.05) if rng.random() < 0.1 else b
        if rng.random() < 0.2 and 1e-20 < abs(A).max() < 1e20:
            A, b = (each.astype("F" if each.dtype.kind == "c" else "f") for each in (A, b))
        try:
            exact, direct = truth(A, b), splu(sp.csc_array(A, dtype=np.result_type(A.dtype, b.dtype))).solve(b)
        except RuntimeError:
            continue
        if exact is not None:
            return f"{change}: {case.name}", A, b, exact, direct


def check(seed):
    name, A, b, exact, direct = draw(seed)
    for way in ROUTES:
        with route(way), warnings.catch_warnings(action="error"):
            x = precond.spsolve(A, b)
        ours, theirs = (float(abs(each - exact).max() / abs(exact).max()) for each in (x, direct))
        assert x.dtype == direct.dtype
        assert backward_error(A, x, b) <= (1e-6 if x.dtype.char in "fF" else 1e-13), (name, way)
        assert ours <= max(1000 * theirs, 1e-6 if x.dtype.char in "fF" else 1e-9), (name, way)


@pytest.mark.parametrize("seed", range(4 * len(CHANGES)))
def test_x_is_as_good_as_lus(seed):
    check(seed)


def singular(seed):
    rng = np.random.default_rng(seed)
    m = int(rng.integers(5, 25))
    weighted = laplacian(m, 10 ** -(rng.choice([1, 6]) * rng.random(2 * m * (m - 1))))
    A = [neumann(m, m), weighted, free_truss(m, seed), sp.block_diag([weighted, KINDS["mass"](rng)])][seed % 4]
    A = sp.csr_array([A, -A, with_scaled_rows(rng, A)][seed % 3])
    return A, rng.standard_normal(A.shape[0])


def solves_exactly(A, x, b):
    """Whether the correction for the residual in rational arithmetic is small."""
    r, entries = list(map(Fraction, b)), A.tocoo()
    for i, j, value in zip(*entries.coords, entries.data, strict=True):
        r[i] -= Fraction(value) * Fraction(x[j])
    return abs(splu(A.tocsc()).solve(np.array(r, float))).max() < 1e-6 * abs(x).max()


@pytest.mark.parametrize("way", ROUTES)
@pytest.mark.parametrize("seed", range(12))
def test_a_singular_system_is_solved_or_warned_of(seed, way):
    A, v = singular(seed)
    with route(way), warnings.catch_warnings(record=True, action="always") as caught:
        x = precond.spsolve(A, v)
    # Rounding its entries may have made A regular, and then refinement may find the true x.
    assert [each.category for each in caught] == [MatrixRankWarning] or solves_exactly(A, x, v)
    with route(way), warnings.catch_warnings(record=True, action="always") as caught:
        x = precond.spsolve(A, b := A @ v)
    # As in SciPy, LU may meet a pivot that is exactly zero.
    assert backward_error(A, x, b) <= 1e-13 or (way == "small" and caught and np.isnan(x).all())
