"""Topology optimisation.

Material moves to where it stiffens a cantilever most. The matrix gets new values at each step, and `Solver.update`
keeps as much of the earlier work as still serves. It needs scikit-fem.
"""

import matplotlib.pyplot as plt
import numpy as np
import skfem
from scipy import ndimage, optimize
from skfem.models.elasticity import lame_parameters, linear_elasticity

import precond

width, height, volume, steps = 96, 40, 0.45, 40
mesh = skfem.MeshQuad.init_tensor(np.arange(width + 1.0), np.arange(height + 1.0))
basis = skfem.Basis(mesh, skfem.ElementVector(skfem.ElementQuad1()))
solid = linear_elasticity(*lame_parameters(1.0, 0.3)).elemental(basis)
elements = solid.tolocal()
free = basis.complement_dofs(basis.get_dofs(lambda x: x[0] == 0))
load, u = basis.zeros(), basis.zeros()
load[basis.nodal_dofs[1, mesh.nodes_satisfying(lambda x: (x[0] == width) & (x[1] == height // 2))]] = -1


def stiffness(density):
    return solid.fromlocal((1e-9 + density[:, None, None] ** 3) * elements).tocsr()[free][:, free]


def improved(density, u):
    """The optimality criterion, at the price of material that keeps the volume."""
    energy = np.einsum("ie,eij,je->e", u[basis.element_dofs], elements, u[basis.element_dofs]).clip(0)
    gain = ndimage.gaussian_filter((density**3 * energy).reshape(width, height), 1).ravel() / density

    def at(price):
        return np.clip(density * np.sqrt(gain / price), np.maximum(density - 0.2, 1e-3), np.minimum(density + 0.2, 1))

    return at(optimize.brentq(lambda price: at(price).mean() - volume, 1e-9, 1e9))


density, compliances = np.full(mesh.nelements, volume), []
solver = precond.Solver(stiffness(density), rtol=1e-8)
for step in range(steps):
    if step:
        density = improved(density, u)
        solver.update(stiffness(density))
    result = solver.solve(load[free], x0=u[free])
    assert result.converged, result.reason
    u[free] = result.x
    compliances.append(load @ u)

figure, (shape, history) = plt.subplots(1, 2, figsize=(8, 2.5), width_ratios=(2, 1), layout="constrained")
shape.imshow(density.reshape(width, height).T, "gray_r", origin="lower")
shape.set(title="Clamped on the left, loaded on the right", xticks=[], yticks=[])
history.plot(compliances, "black")
history.set(xlabel="Step", ylabel="Compliance", ylim=0)
figure.savefig("topology_optimisation.png", dpi=120)
