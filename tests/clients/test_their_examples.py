"""scikit-fem's and FiPy's examples give their own expected values, with precond in SciPy's place."""

import doctest
import importlib
import os
import re
import sys
from importlib.metadata import metadata

import numpy as np
import pytest
import scipy.sparse.linalg
import skfem
from skfem.models import laplace, unit_load

import precond

pytestmark = [
    pytest.mark.usefixtures("tried"),
    pytest.mark.filterwarnings("error::precond.PrecondWarning", "error::scipy.sparse.linalg.MatrixRankWarning"),
]


@pytest.fixture(autouse=True)
def ours(monkeypatch):
    monkeypatch.setattr(scipy.sparse.linalg, "spsolve", precond.spsolve)
    monkeypatch.setattr("fipy.solvers.scipy.linearLUSolver.splu", lambda A, **options: precond.factorized(A))


def test_the_example_in_scikit_fems_readme():
    """Its example 1, with the value from its tests."""
    source = re.search(r"```python\n(.*?solve\(.*?\n)", metadata("scikit-fem").json["description"], re.S)[1]
    exec(source, names := {})
    assert names["x"].max() == pytest.approx(0.07344576657, abs=1e-10)


@pytest.mark.parametrize("constrain", [skfem.condense, skfem.enforce, skfem.penalize])
@pytest.mark.parametrize(
    ("mesh", "element", "peak"),
    [
        (skfem.MeshQuad().refined(2), skfem.ElementQuad2(), 0.073651530833125131),
        (skfem.MeshTet.init_tensor(*[np.linspace(0, 1, 16)] * 3), skfem.ElementTetP1(), 0.05528520791811886),
    ],
    ids=["example 6", "example 9"],
)
def test_scikit_fems_problems(mesh, element, peak, constrain):
    """No distribution holds these examples, so they are posed again here. The values are from its tests."""
    basis = skfem.Basis(mesh, element)
    x = skfem.solve(*constrain(laplace.assemble(basis), unit_load.assemble(basis), D=basis.get_dofs()))
    assert x.max() == pytest.approx(peak, abs=5e-8)


@pytest.mark.parametrize(
    "name",
    [
        "diffusion.mesh20x20",
        "diffusion.mesh20x20Coupled",
        "diffusion.electrostatics",
        "diffusion.variable",
        "diffusion.nthOrder.input4thOrder1D",
        "diffusion.steadyState.mesh50x50.input",
        "convection.exponential1D.mesh1D",
        "convection.exponential2D.mesh2D",
        "convection.powerLaw1D.mesh1D",
        "convection.robin",
        "convection.source",
    ],
)
def test_fipys_examples(name, monkeypatch):
    """They are doctests in its source distribution."""
    monkeypatch.syspath_prepend(os.environ["FIPY_SOURCE"])
    sys.modules.pop(f"examples.{name}", None)  # Some solve as they are imported.
    failed, attempted = doctest.testmod(importlib.import_module(f"examples.{name}"))
    assert failed == 0 < attempted
