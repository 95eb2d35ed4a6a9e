"""A Matérn field in 3D, and its range by maximum likelihood.

The field's precision is (κ² - Δ)² / σ², and its range is 2 / κ. `sample` draws one, and `logdet` gives the likelihood.
With one seed that is smooth in the range, so an ordinary optimiser can find its maximum.
"""

import matplotlib.pyplot as plt
import numpy as np
import scipy.sparse as sp
from scipy.optimize import minimize_scalar
from scipy.sparse.linalg import LaplacianNd

import precond

shape, true_range = (24, 24, 24), 4.0
laplacian = LaplacianNd(shape, boundary_conditions="neumann", dtype=float).tosparse()
n = laplacian.shape[0]


def precision(reach):
    root = (2 / reach) ** 2 * sp.eye_array(n) - laplacian
    return root @ root


(field,) = precond.sample(precision(true_range), 1, rng=0)


def deviance(reach):
    """Minus twice the log-likelihood, at the best σ."""
    Q = precision(reach)
    return n * np.log(field @ Q @ field / n) - precond.logdet(Q, rtol=1e-3, rng=1, method="iterative").value


fit = minimize_scalar(deviance, bounds=(2, 8), options={"xatol": 0.05})
print(f"The range is {true_range}, and its estimate {fit.x:.2f}.")

figure, panels = plt.subplots(1, 3, figsize=(8, 2.7), layout="constrained")
for axes, depth in zip(panels, (10, 11, 20), strict=True):
    image = axes.imshow(field.reshape(shape)[depth], "RdBu_r", vmin=-1, vmax=1, interpolation="bicubic")
    axes.set(title=f"Depth {depth}", xticks=[], yticks=[])
figure.colorbar(image, label="Field")
figure.savefig("matern_field.png", dpi=120)
