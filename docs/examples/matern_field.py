"""A Matérn field from scattered measurements: its parameters by maximum likelihood, and a map of its uncertainty.

The field's precision is Q = (κ² - Δ)² / (4π κ² σ²), for a range of √8 / κ and a deviation of σ. The measurements make
that the posterior precision P. The likelihood needs log det Q and log det P, from `logdet`. Its gradient needs Q⁻¹ and
P⁻¹ on Q's pattern, from `selected_inverse`, whose diagonal is also the posterior variance.
"""

import matplotlib.pyplot as plt
import numpy as np
import scipy.sparse as sp
from scipy.optimize import minimize
from scipy.sparse.linalg import LaplacianNd

import precond

shape, true_range, true_deviation, noise = (100, 100), 15.0, 1.0, 0.1
laplacian = LaplacianNd(shape, boundary_conditions="neumann", dtype=float).tosparse()
n = laplacian.shape[0]


def precision(reach, deviation):
    """Return Q, and its derivatives by the logarithms of the range and of the deviation."""
    kappa_squared = 8 / reach**2
    root, factor = kappa_squared * sp.eye_array(n) - laplacian, 1 / (4 * np.pi * kappa_squared * deviation**2)
    Q = factor * (root @ root)
    return Q, [2 * Q - 4 * kappa_squared * factor * root, -2 * Q]


# Draw a field, and measure it at points that thin out towards the right.
rng = np.random.default_rng(0)
(field,) = precond.sample(precision(true_range, true_deviation)[0], 1, rng=rng)
is_measured = (rng.random(shape) < np.geomspace(0.2, 0.002, shape[1])).ravel()
measurements = is_measured * (field + noise * rng.standard_normal(n))
weights, b = sp.diags_array(is_measured / noise**2), measurements / noise**2


def deviance(logarithms):
    """Return minus twice the log-likelihood, up to a constant, and its gradient."""
    Q, derivatives = precision(*np.exp(logarithms))
    P = Q + weights
    mean = precond.spsolve(P, b)
    value = precond.logdet(P).value - precond.logdet(Q).value + b @ (measurements - mean)
    # The derivative of log det A along dA is the sum of the entries of A⁻¹ times those of dA.
    difference = precond.selected_inverse(P).matrix - precond.selected_inverse(Q).matrix
    return value, [difference.multiply(dQ).sum() + mean @ (dQ @ mean) for dQ in derivatives]


fit = minimize(deviance, np.log([5.0, 2.0]), jac=True, method="L-BFGS-B", bounds=np.log([(2, 60), (0.1, 10)]))
reach, deviation = np.exp(fit.x)
print(f"The range is {true_range} and the deviation {true_deviation}. The estimates: {reach:.1f} and {deviation:.2f}.")

posterior = precision(reach, deviation)[0] + weights
mean, uncertainty = precond.spsolve(posterior, b), np.sqrt(precond.selected_inverse(posterior).diagonal)

figure, panels = plt.subplots(1, 3, figsize=(9, 2.8), layout="constrained")
for axes, values, title in zip(panels[:2], (field, mean), ("Field", "Posterior mean"), strict=True):
    image = axes.imshow(values.reshape(shape), "RdBu_r", vmin=-3, vmax=3)
    axes.set(title=title, xticks=[], yticks=[])
figure.colorbar(image)
figure.colorbar(panels[2].imshow(uncertainty.reshape(shape), "viridis", vmin=0))
panels[2].set(title="Posterior standard deviation", xticks=[], yticks=[])
figure.savefig("matern_field.png", dpi=120)
