"""Model problems of any size."""

import numpy as np
import scipy.sparse as sp


def poisson(*grid: int) -> sp.csr_array:
    """Finite differences on a box with Dirichlet boundaries."""
    from pyamg.gallery import poisson as stencil

    return sp.csr_array(stencil(grid, format="csr"))


def elasticity(cells: int) -> tuple[sp.csr_array, np.ndarray]:
    """A clamped 4 × 1 × 1 beam of trilinear hexahedra, `cells` across, by scikit-fem; and its rigid-body modes."""
    import skfem
    from skfem.models.elasticity import lame_parameters, linear_elasticity

    across = np.linspace(0, 1, cells + 1)
    mesh = skfem.MeshHex.init_tensor(np.linspace(0, 4, 4 * cells + 1), across, across)
    basis = skfem.Basis(mesh, skfem.ElementVector(skfem.ElementHex1()), intorder=3)
    A = sp.csr_array(linear_elasticity(*lame_parameters(1.0, 0.3)).assemble(basis))
    modes = np.zeros((basis.N, 6))
    for axis in range(3):
        following = (axis + 1) % 3
        modes[basis.nodal_dofs[axis], axis] = 1
        modes[basis.nodal_dofs[axis], 3 + axis] = -mesh.p[following]
        modes[basis.nodal_dofs[following], 3 + axis] = mesh.p[axis]
    free = basis.complement_dofs(basis.get_dofs(lambda x: x[0] == 0))
    return A[free][:, free], modes[free]


def two_way_layout(n: int, hubs: int) -> sp.csr_array:
    """The precision of a model in which each of n unknowns is tied to two of a few."""
    ends = np.tile(np.arange(n), 2), np.random.default_rng(0).integers(0, hubs, 2 * n)
    ties = sp.csr_array((np.ones(2 * n), ends), (n, n))
    return sp.csr_array(sp.diags_array((ties + ties.T).sum(axis=1) + 1e-3) - ties - ties.T)
