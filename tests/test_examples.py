"""The gallery's programs run, draw their pictures, and agree with SciPy's direct solver."""

import contextlib
import runpy
from functools import reduce

import matplotlib.pyplot as plt
import numpy as np
import pytest
from scipy.fft import dct
from scipy.optimize import approx_fprime
from scipy.sparse.linalg import eigsh, splu

from tests.support import ROOT


def run(name, folder):
    with contextlib.chdir(folder):
        variables = runpy.run_path(str(ROOT / f"docs/examples/{name}.py"))
    plt.close("all")
    assert plt.imread(folder / f"{name}.png").shape == plt.imread(ROOT / f"docs/pictures/{name}.png").shape
    return variables


def test_heat_flow(tmp_path):
    example = run("heat_flow", tmp_path)
    factor, truth = splu(example["A"].tocsc()), 0
    for source in example["sources"]:
        truth = factor.solve(truth + source)
    np.testing.assert_allclose(example["temperatures"][-1], truth, atol=1e-5)
    assert truth.sum() == pytest.approx(np.sum(example["sources"]))


@pytest.mark.slow
def test_topology_optimisation(tmp_path):
    pytest.importorskip("skfem")
    example = run("topology_optimisation", tmp_path)
    density, compliances, load = example["density"], example["compliances"], example["load"][example["free"]]
    assert compliances[-1] == pytest.approx(load @ splu(example["stiffness"](density).tocsc()).solve(load), rel=1e-6)
    assert compliances[-1] < compliances[0] / 4
    assert density.mean() == pytest.approx(example["volume"])


def test_vibration_modes(tmp_path):
    pytest.importorskip("skfem")
    example = run("vibration_modes", tmp_path)
    truth = eigsh(example["stiffness"].tocsc(), k=5, M=example["mass"], sigma=0)[0]
    np.testing.assert_allclose(example["eigenvalues"], truth, rtol=1e-5)


@pytest.mark.slow
def test_matern_field(tmp_path):
    """The truth is a dense Gaussian process, whose covariance has cosines for its eigenvectors."""
    example = run("matern_field", tmp_path)
    shape, points = example["shape"], np.flatnonzero(example["is_measured"])
    cosines = [dct(np.eye(side), norm="ortho", axis=0) for side in shape]
    rows, columns = np.unravel_index(points, shape)
    at_points = np.einsum("ap,bp->pab", cosines[0][:, rows], cosines[1][:, columns])
    waves = reduce(np.add.outer, [4 * np.sin(np.pi / 2 * np.arange(side) / side) ** 2 for side in shape])
    y, nugget = example["measurements"][points], example["noise"] ** 2 * np.eye(len(points))

    def covariances(reach, deviation):
        """The field's variances, and its covariances with the measured points."""
        spectrum = 4 * np.pi * 8 / reach**2 * deviation**2 / (8 / reach**2 + waves) ** 2
        variances = (cosines[0] ** 2).T @ spectrum @ cosines[1] ** 2
        return variances.ravel(), (cosines[0].T @ (spectrum * at_points) @ cosines[1]).reshape(len(points), -1)

    def deviance(logarithms):
        C = covariances(*np.exp(logarithms))[1][:, points] + nugget
        return np.linalg.slogdet(C)[1] + y @ np.linalg.solve(C, y)

    start, fit = np.log([5.0, 2.0]), example["fit"]
    assert example["deviance"](start)[1] == pytest.approx(approx_fprime(start, deviance, 1e-6), rel=1e-4)
    assert fit.success
    assert abs(approx_fprime(fit.x, deviance, 1e-6)).max() < 0.02
    assert 0 <= deviance(np.log([example["true_range"], example["true_deviation"]])) - deviance(fit.x) < 9
    variances, C = covariances(*np.exp(fit.x))
    gain = np.linalg.solve(C[:, points] + nugget, C)
    np.testing.assert_allclose(example["uncertainty"] ** 2, variances - (C * gain).sum(axis=0), rtol=1e-7)
    np.testing.assert_allclose(example["mean"], y @ gain, atol=1e-7)
