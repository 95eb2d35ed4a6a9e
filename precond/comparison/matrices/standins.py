"""Matrices that need no download."""

import numpy as np
import scipy.sparse as sp

FINITE_ELEMENT_EXAMPLES = ("airfoil", "bar", "knot", "local_disc_galerkin_diffusion")


def trefethen(n: int) -> sp.csr_array:
    """Trefethen's matrix: the primes on the diagonal, and ones where |i − j| is a power of two."""
    limit = 15 + int(2 * n * np.log(n))  # past the n-th prime
    is_prime = np.arange(limit) > 1
    for factor in range(2, int(limit**0.5) + 1):
        is_prime[factor * factor :: factor] = False
    offsets = [sign * 2**k for k in range((n - 1).bit_length()) for sign in (1, -1)]
    diagonals = [np.flatnonzero(is_prime)[:n], *(np.ones(n - abs(offset)) for offset in offsets)]
    return sp.diags_array(diagonals, offsets=[0, *offsets], shape=(n, n), format="csr", dtype=np.float64)


def finite_element_example(name: str) -> sp.csr_array:
    """One of the matrices that come with pyamg."""
    from pyamg.gallery import load_example

    return sp.csr_array(load_example(name)["A"])
