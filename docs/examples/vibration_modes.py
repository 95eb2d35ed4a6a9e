"""The lowest modes of a tuning fork.

`eigsh` finds the eigenvalues nearest to zero by solving with the stiffness matrix many times. A `Solver` is a
`LinearOperator` for that matrix's inverse, and so serves as `OPinv`. It needs scikit-fem.
"""

import matplotlib.pyplot as plt
import numpy as np
import skfem
from scipy.sparse.linalg import eigsh
from skfem.helpers import dot
from skfem.models.elasticity import lame_parameters, linear_elasticity

import precond

# A plane steel fork of 14 × 120 mm, held at the foot of its stem.
block = skfem.MeshTri.init_tensor(np.linspace(-7, 7, 15), np.linspace(0, 120, 121))
mesh = block.restrict(lambda x: np.where(x[1] < 30, abs(x[0]) < 3, (x[1] < 38) | (abs(x[0]) > 3))).scaled(1e-3)
basis = skfem.Basis(mesh, skfem.ElementVector(skfem.ElementTriP2()))
free = basis.complement_dofs(basis.get_dofs(lambda x: x[1] == 0))
stiffness = linear_elasticity(*lame_parameters(2.1e11, 0.3)).assemble(basis)[free][:, free]
mass = skfem.BilinearForm(lambda u, v, _: 7850 * dot(u, v)).assemble(basis)[free][:, free]

eigenvalues, modes = eigsh(stiffness, k=5, M=mass, sigma=0, OPinv=precond.Solver(stiffness, rtol=1e-6), tol=1e-6)
frequencies = np.sqrt(eigenvalues) / (2 * np.pi)

figure, panels = plt.subplots(1, 5, figsize=(8, 3.4), sharex=True, sharey=True, layout="constrained")
for axes, frequency, mode in zip(panels, frequencies, modes.T, strict=True):
    u = basis.zeros()
    u[free] = 0.0028 * mode / abs(mode).max()
    motion = u[basis.nodal_dofs]
    axes.tripcolor(*mesh.p, mesh.t.T, np.zeros(mesh.nelements), cmap="gray", clim=(-9, 1))
    axes.tripcolor(*(mesh.p + motion), mesh.t.T, np.hypot(*motion), shading="gouraud")
    axes.set(title=f"{frequency:.0f} Hz", aspect=1)
    axes.axis("off")
figure.savefig("vibration_modes.png", dpi=120)
