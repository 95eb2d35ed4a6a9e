"""Random sparse positive definite matrices of a given size, density and condition.

They follow the descriptions of the two kinds of MATLAB's `sprandsym`, and reproduce none of its matrices.
"""

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import eigsh

from precond.errors import InputError
from precond.toolkit import check_integer, check_real, require_memory

MAX_CONDITION = 1e12  # beyond it, rounding moves the smallest eigenvalue visibly

_BYTES_PER_ENTRY = 56  # at the peak
_DENSE_UP_TO = 200
_ROUNDS_PER_SWEEP = 64


def _check(n: int, density: float, condition: float) -> int:
    """The number of entries wanted, the diagonal included."""
    check_integer(n, "n", 2)
    if not 0 < check_real(density, "density") <= 1:
        raise InputError(f"density is the fraction of non-zeros, so it must be in (0, 1], not {density}")
    if not 1 < check_real(condition, "condition") <= MAX_CONDITION:
        raise InputError(f"condition must be above 1 and at most {MAX_CONDITION:g}, not {condition}")
    entries = max(round(density * n * n), n)
    require_memory(_BYTES_PER_ENTRY * entries, f"a random matrix of {entries:.2g} entries", "lower n or the density")
    return entries


def _random_upper(n: int, count: int, rng: np.random.Generator) -> sp.csr_array:
    """Normal values at `count` places above the diagonal, every choice of places being equally likely."""
    firsts = np.concatenate([[0], np.arange(n - 1, -1, -1).cumsum()])  # of each row, counting along the triangle
    places = np.sort(rng.choice(firsts[-1], count, replace=False, shuffle=False))
    starts = np.searchsorted(places, firsts)
    places -= np.repeat(firsts[:-1] - np.arange(1, n + 1), np.diff(starts))
    index = sp.get_index_dtype(maxval=2 * count + n)
    return sp.csr_array((rng.standard_normal(count), places.astype(index), starts.astype(index)), shape=(n, n))


def _ends_of_spectrum(B: sp.csr_array, rtol: float, rng: np.random.Generator) -> np.ndarray:
    n = B.shape[0]
    if n <= _DENSE_UP_TO:
        return np.linalg.eigvalsh(B.toarray())[[0, -1]]
    return np.sort(eigsh(B, 2, which="BE", v0=rng.standard_normal(n), ncv=40, tol=rtol, return_eigenvectors=False))


def balanced(n: int, density: float, condition: float, seed: int = 0) -> sp.csr_array:
    """A matrix with a uniformly random pattern, so that every column has about density × n entries.

    Normal values fill the pattern, and a shift of the diagonal sets the condition. Like `sprandsym`'s kind 2 it is
    a shifted random matrix; unlike it, it is no sum of outer products, so its submatrices are as sparse as the whole.

    Parameters
    ----------
    n : int
        The order, at least 2.
    density : float
        The fraction of non-zeros, met to within one entry. The diagonal is always full.
    condition : float
        The ratio of the extreme eigenvalues, met to within 1%. The largest is about 1.
    seed : int

    Returns
    -------
    scipy.sparse.csr_array
    """
    entries, rng = _check(n, density, condition), np.random.default_rng(check_integer(seed, "seed", 0))
    upper = _random_upper(n, (entries - n) // 2, rng)
    A = upper + sp.diags_array(rng.standard_normal(n), format="csr") + upper.T
    low, high = _ends_of_spectrum(A, 5e-3 / condition, rng)
    shift = (high - condition * low) / (condition - 1)
    A.setdiag(A.diagonal() + shift)
    A.data /= high + shift
    return A


def _rotations(n: int, count: int, rng: np.random.Generator) -> sp.csr_array:
    """The product of `count` plane rotations, by random angles, of random pairs that share no index."""
    i, j = rng.choice(n, (2, count), replace=False).astype(np.int32)
    angles, diagonal = rng.uniform(-np.pi, np.pi, count), np.ones(n)
    diagonal[i] = diagonal[j] = np.cos(angles)
    sines = sp.csr_array((np.sin(angles), (i, j)), shape=(n, n))
    return sp.diags_array(diagonal, format="csr") + sines - sines.T


def unbalanced(n: int, density: float, condition: float, seed: int = 0) -> sp.csr_array:
    """A matrix whose columns differ widely in length: a diagonal one, turned by random plane rotations.

    This is the construction of `sprandsym`'s kind 1. A rotation gives two columns the union of their patterns, so
    those that are drawn often grow long. Here the rotations come in small rounds of disjoint pairs, not singly.

    Parameters
    ----------
    n : int
        The order, at least 2.
    density : float
        The fraction of non-zeros. It is met to within 1% or one rotation, which adds less than 4n entries.
    condition : float
        The eigenvalues fall geometrically from 1 to 1 / condition, exactly but for rounding.
    seed : int

    Returns
    -------
    scipy.sparse.csr_array
    """
    entries, rng = _check(n, density, condition), np.random.default_rng(check_integer(seed, "seed", 0))
    A = sp.diags_array(rng.permutation(np.geomspace(1, 1 / condition, n)), format="csr")
    while A.nnz < 0.995 * entries:
        # A rotation adds about four mean columns. Aim short, since some add far more.
        needed = 0.7 * (entries - A.nnz) / (4 * A.nnz / n)
        G = _rotations(n, max(int(min(needed, n / _ROUNDS_PER_SWEEP)), 1), rng)
        A = G @ A @ G.T
    A = sp.csr_array(0.5 * (A + A.T))
    A.sort_indices()
    return A


KINDS = {"balanced": balanced, "unbalanced": unbalanced}
