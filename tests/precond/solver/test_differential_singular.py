"""Random singular and nearly singular systems, against dense LAPACK and against a solve in extended precision.

PRECOND_CASES=4000 makes it long.
"""

import os
import warnings

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator, eigsh, splu

import precond
from tests.precond.dropin.routes import ROUTES, backward_error, route
from tests.precond.dropin.test_against_lu import truth
from tests.precond.solver.random_singular import random_load, random_shift, random_singular
from tests.precond.solver.systems import error

CASES = int(os.environ.get("PRECOND_CASES", "250"))
METHODS = "auto", "iterative", "jacobi", "factor", "multilevel", "direct"
SKIPPED = "its truth is not known"


def consistent(seed):
    """What is wrong with `solve` on a singular A and a b in its range, or None."""
    rng = np.random.default_rng(seed)
    name, A, null, eigenvalues = random_singular(rng)
    load, b, x = random_load(rng, A)
    if x is None:
        b = b - null @ (null.conj().T @ b)
        x = np.linalg.solve(A.toarray() + eigenvalues[-1] * null @ null.conj().T, b)
    method, rtol = rng.choice(METHODS), rng.choice([1e-4, 1e-5, 1e-6, 1e-8])
    result = precond.solve(A, b, rtol=rtol, method=method, maxiter=5000, workers=1)
    ours, exact = (each - null @ (null.conj().T @ each) for each in (result.x, x))
    case = f"seed {seed}: {name}, b {load}, rtol {rtol}, {result.iterations} of {result.method} ({method})"
    # Rounding x alone leaves this residual.
    if not result.converged and rtol * np.linalg.norm(b) > 1e-14 * eigenvalues[-1] * np.linalg.norm(exact):
        return f"{case}: {result.reason}"
    if error(ours, exact) > max(1000 * rtol, 100 * result.error):
        return f"{case}: error {error(ours, exact):.0e}, estimated as {result.error:.0e}"
    spread = np.sqrt(A.diagonal().real.max() / A.diagonal().real.min())
    return f"{case}: a huge null part" if np.linalg.norm(result.x) > 100 * spread * np.linalg.norm(x) else None


def shifted(seed):
    """What is wrong with `spsolve`, `factorized` or `solve` on a singular matrix plus a small shift, or None."""
    rng = np.random.default_rng(seed)
    name, K, null, _ = random_singular(rng)
    shift, way = random_shift(rng, K), ROUTES[seed % 3]
    A = sp.csr_array(K + shift * sp.eye_array(K.shape[0]))
    load, b, _ = random_load(rng, A)
    case = f"seed {seed}: {name}, shift {shift / K.diagonal().real.mean():.0e}, b {load}"
    exact, direct = truth(A, b, 1e-4), splu(sp.csc_array(A)).solve(b)
    with route(way), warnings.catch_warnings(record=True, action="always") as caught:
        x = precond.spsolve(A, b) if seed % 2 else precond.factorized(A)(b)
    if not backward_error(A, x, b) <= 1e-13:
        return f"{case}, {way}: backward error {backward_error(A, x, b):.0e}"
    if exact is None:
        return SKIPPED
    exact = exact.astype(A.dtype)
    # LU is exact by luck if b is a column of A. Then the bound on its error stands in for that.
    luck = 1e-15 * K.diagonal().real.mean() / abs(shift) * (load == "one displacement")
    if error(x, exact) > max(1000 * error(direct, exact), 1e-9, luck):
        return f"{case}, {way}: error {error(x, exact):.0e}, and LU's {error(direct, exact):.0e}"
    if caught and error(x, exact) < 1e-9:
        return f"{case}, {way}: {caught[0].message}"
    method, rtol = rng.choice(METHODS), rng.choice([1e-4, 1e-5, 1e-8])
    try:
        result = precond.solve(A, b, rtol=rtol, method=method, maxiter=3000, workers=1)
    except precond.NotPositiveDefiniteError:
        return None if shift < 0 else f"{case}, {method}: refused"
    missed = result.x - exact
    if "direct" not in result.method and np.linalg.norm(null.conj().T @ b) < rtol * np.linalg.norm(b):
        missed -= null @ (null.conj().T @ missed)  # No iteration to this tolerance can see the lowest modes in this b.
    wrong = np.linalg.norm(missed) / np.linalg.norm(exact)
    if result.converged and wrong > max(1000 * rtol, 100 * result.error, 30 * error(direct, exact)):
        return f"{case}, {result.method}, rtol {rtol}: error {wrong:.0e}, estimated as {result.error:.0e}"
    return None


def spectrum(seed):
    """What is wrong with the eigenvalues nearest a shift at or beside zero, through `factorized` or `Solver`."""
    rng = np.random.default_rng(seed)
    name, K, null, _ = random_singular(rng)
    n, count = K.shape[0], null.shape[1] + 3
    if n < 3 * count or K.dtype.kind == "c":
        return SKIPPED
    K, M = K / K.diagonal().mean(), sp.diags_array(rng.uniform(0.5, 2, n))
    sigma, v0, way = random_shift(rng, K) * (seed % 4 > 0), rng.random(n), ROUTES[seed % 3]
    exact = scipy.linalg.eigvalsh(K.toarray(), M.toarray())
    exact, A = np.sort(exact[abs(exact - sigma).argsort()[:count]]), sp.csr_array(K - sigma * M)

    def miss(inverse):
        values = eigsh(K, count, M, sigma=sigma, v0=v0, OPinv=inverse, rng=0, return_eigenvectors=False)
        return abs(np.sort(values) - exact).max() / exact[-1]

    try:
        allowed = max(100 * miss(None), 1e-5)
    except RuntimeError:  # LU has met a zero pivot, or ARPACK has failed.
        return SKIPPED
    case = f"seed {seed}: {name}, sigma {sigma:.0e}"
    with route(way), warnings.catch_warnings(action="ignore"):
        try:
            inverse = LinearOperator(A.shape, precond.factorized(A), dtype=float)
        except RuntimeError:
            return SKIPPED
        if (found := miss(inverse)) > allowed:
            return f"{case}, factorized ({way}): off by {found:.0e}, where {allowed:.0e} is allowed"
    method = rng.choice(METHODS)
    with warnings.catch_warnings(record=True, action="always") as caught:
        try:
            found = miss(precond.Solver(A, rtol=1e-8, method=method, workers=1))
        except (precond.NotConvergedError, precond.NotPositiveDefiniteError):
            return None
    return (
        f"{case}, Solver ({method}): off by {found:.0e} with no warning"
        if found > max(allowed, 1e-4) and not caught
        else None
    )


@pytest.mark.slow
@pytest.mark.parametrize(("fault", "share"), [(consistent, 1), (shifted, 1), (spectrum, 0.25)])
def test_no_answer_is_wrong(fault, share):
    faults = [fault(seed) for seed in range(int(share * CASES))]
    assert faults.count(SKIPPED) < 0.4 * len(faults)
    assert [each for each in faults if each not in (None, SKIPPED)] == []


def test_a_null_vector_whose_rounding_errors_add_up_is_found_with_the_others():
    assert consistent(10403) is None


@pytest.mark.parametrize("seed", [16742, 17231])
def test_spsolve_finds_the_nearly_null_constant_that_cg_has_missed(seed):
    assert shifted(seed) is None
