import numpy as np
import pyamg
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator, cg

from tests.cases import poisson


def scaled(A, factors):
    D = sp.diags_array(factors)
    A = D.conj() @ A @ D
    return sp.csr_array((A + A.conj().T) / 2)


def shuffled(A, B=None, size=1):
    order = (size * np.random.default_rng(0).permutation(A.shape[0] // size)[:, None] + np.arange(size)).ravel()
    return sp.csr_array(A)[order][:, order], None if B is None else B[order]


def anisotropic(side, epsilon, angle=0.0, kind="FD"):
    stencil = pyamg.gallery.diffusion_stencil_2d(epsilon=epsilon, theta=angle, type=kind)
    return sp.csr_array(pyamg.gallery.stencil_grid(stencil, (side, side), format="csr"))


def plate(side):
    A, B = pyamg.gallery.linear_elasticity((side, side))
    return sp.csr_array(A), B


def graph_laplacian(i, j, weights, shift=1e-6):
    n = max(i.max(), j.max()) + 1
    W = sp.csr_array((weights, (i, j)), (n, n))
    return sp.csr_array(sp.csgraph.laplacian(W + W.T) + shift * sp.eye_array(n))


def with_hubs(n, links):
    """Each node links to earlier ones, and mostly to the first."""
    i = np.repeat(np.arange(1, n), links)
    return graph_laplacian(i, (i * np.random.default_rng(0).random(len(i)) ** 3).astype(int), np.ones(len(i)))


def rough(side, spread, seed=0):
    edges = sp.triu(poisson(side, side), 1).tocoo()
    return graph_laplacian(edges.row, edges.col, np.exp(spread * np.random.default_rng(seed).normal(size=edges.nnz)))


def iterations(A, M, rtol=1e-8):
    """Of SciPy's CG at unit diagonal, where no row hides behind another, to an x that is known."""
    roots = np.sqrt(A.diagonal().real)
    unit, steps = scaled(A, 1 / roots), []
    x = np.random.default_rng(0).standard_normal(len(roots))
    M_unit = LinearOperator(A.shape, lambda r: roots * (M @ (roots * r)), dtype=A.dtype)
    found, status = cg(unit, unit @ x, M=M_unit, rtol=rtol, maxiter=300, callback=steps.append)
    assert status == 0
    assert np.linalg.norm(unit @ (found - x)) < 10 * rtol * np.linalg.norm(x)
    return len(steps)
