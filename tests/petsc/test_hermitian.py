"""`precond.petsc.solve` on complex systems, which `make test-petsc-complex` runs."""

import os

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.sparse.linalg import spsolve

from precond import InputError
from tests.cases import poisson
from tests.petsc.test_solve import elasticity, error, rhs, run

GAMG = "GAMG smoothed by K"
STAGES = {
    "Jacobi": poisson(30, 30),
    "block Jacobi with Cholesky": poisson(2000),
    "block Jacobi with IC(0)": sp.kron(poisson(6, 6, 6), np.eye(8) + 0.3),
    GAMG: poisson(40, 40),
    "adaptive factor of strength 3": poisson(30, 30),
    "adaptive factor of strength 5": poisson(30, 30),
}
CASES = [(stage, kind) for stage in STAGES for kind in ("real", "complex b", "complex")]
CASES.remove((GAMG, "complex"))


def phases(n):
    return sp.diags_array(np.exp(2j * np.pi * np.random.default_rng(0).random(n)))


def with_phases(A):
    """Unitarily similar to A."""
    A = (U := phases(A.shape[0])) @ A @ U.conj()
    return sp.csr_array((A + A.conj().T) / 2)


def scalar_kind(comm, _):
    from petsc4py import PETSc

    return np.dtype(PETSc.ScalarType).kind


@pytest.fixture(scope="module")
def complex_ranks(ranks):
    if ranks.run(scalar_kind, [None]) != ["c"]:
        with pytest.raises(InputError, match="built for real numbers"):
            run(ranks, with_phases(poisson(30)), np.ones(30))
        (pytest.fail if os.environ.get("PRECOND_REQUIRE_PETSC") == "complex" else pytest.skip)("this PETSc is real")
    return ranks


@pytest.mark.parametrize("cuts", [[], [0, 301]], ids=str)
@pytest.mark.parametrize(("stage", "kind"), CASES)
def test_every_stage(complex_ranks, stage, kind, cuts):
    A = with_phases(STAGES[stage]) if kind == "complex" else sp.csr_array(STAGES[stage])
    b = rhs(A) if kind == "real" else phases(A.shape[0]) @ rhs(A)[::-1]
    result = run(complex_ranks, A, b, cuts, rtol=1e-8, maxiter=500, only=[stage])
    assert (result.converged, result.method, result.x.dtype) == (True, stage, b.dtype)
    assert error(result.x, spsolve(A, b)) < min(30 * result.error, 1e-6)


@pytest.mark.parametrize("sides", [(3000,), (100, 100)], ids=str)
def test_a_stiff_system_with_random_phases_is_kept_from_gamg(complex_ranks, sides):
    A = with_phases(poisson(*sides))
    result = run(complex_ranks, A, b := rhs(A), rtol=1e-8, maxiter=500)
    assert (result.converged, error(result.x, spsolve(A, b)) < 1e-6) == (True, True)


def test_complex_modes_of_a_real_matrix(complex_ranks):
    (A, B), options = elasticity(50), {"rtol": 1e-8, "maxiter": 100, "only": [GAMG]}
    result = run(complex_ranks, A, b := rhs(A), vectors={"B": B[:, :2] + 1j * B[:, 1:]}, **options)
    assert result.iterations < 0.8 * run(complex_ranks, A, b, **options).iterations
    assert error(result.x, spsolve(A, b)) < 1e-6
