"""Heat flow by implicit time steps.

A torch circles over a plate with two insulating slots. Every step has the same matrix, so one `Solver` serves them
all: it keeps its preconditioner, and moves to a stronger one once that pays.
"""

import matplotlib.pyplot as plt
import numpy as np
import scipy.sparse as sp

import precond

side, steps, dt = 128, 60, 5e-4
x, y = np.meshgrid(*[np.linspace(0, 1, side)] * 2)
conductivity = np.where((abs(abs(x - 0.5) - 0.12) < 0.015) & (abs(y - 0.5) < 0.17), 1e-4, 1.0).ravel()

# Finite volumes: D subtracts neighbouring cells, and the face between them has their harmonic mean.
along = sp.diags_array([-1.0, 1.0], offsets=[0, 1], shape=(side - 1, side))
D = sp.vstack([sp.kron(along, sp.eye_array(side)), sp.kron(sp.eye_array(side), along)], format="csr")
A = sp.eye_array(side**2) + dt * side**2 * D.T @ sp.diags_array(2 / (abs(D) @ (1 / conductivity))) @ D

solver = precond.Solver(A, rtol=1e-8)
temperatures, sources = [np.zeros(side**2)], []
for angle in np.linspace(0, 2 * np.pi, steps):
    sources.append(np.exp(-500 * ((x - 0.5 - 0.3 * np.cos(angle)) ** 2 + (y - 0.5 - 0.3 * np.sin(angle)) ** 2)).ravel())
    result = solver.solve(temperatures[-1] + sources[-1], x0=temperatures[-1])
    assert result.converged, result.reason
    temperatures.append(result.x)

figure, panels = plt.subplots(1, 3, figsize=(8, 2.7), layout="constrained")
for axes, step in zip(panels, (steps // 3, 2 * steps // 3, steps), strict=True):
    image = axes.imshow(
        temperatures[step].reshape(side, side), "inferno", vmin=0, vmax=np.max(temperatures), origin="lower"
    )
    axes.set(title=f"Step {step}", xticks=[], yticks=[])
figure.colorbar(image, label="Temperature")
figure.savefig("heat_flow.png", dpi=120)
