"""The gallery's programs run, draw their pictures, and agree with SciPy's direct solver."""

import contextlib
import runpy
from functools import reduce

import matplotlib.pyplot as plt
import numpy as np
import pytest
from scipy.fft import dctn
from scipy.optimize import minimize_scalar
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
    example = run("matern_field", tmp_path)
    squares = dctn(example["field"].reshape(example["shape"]), norm="ortho") ** 2
    waves = reduce(np.add.outer, [4 * np.sin(np.pi / 2 * np.arange(side) / side) ** 2 for side in example["shape"]])

    def deviance(reach):
        eigenvalues = ((2 / reach) ** 2 + waves) ** 2
        return squares.size * np.log((eigenvalues * squares).mean()) - np.log(eigenvalues).sum()

    best = minimize_scalar(deviance, bounds=(2, 8))
    assert deviance(example["fit"].x) - best.fun < 1  # within a standard error of the exact maximum
    assert deviance(example["true_range"]) - best.fun < 9
