"""Each snippet of docs/spsolve.md gives what the package's own solver gives."""

import re
import types

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator, eigsh, spsolve

import precond
from tests.support import ROOT

pytestmark = [pytest.mark.usefixtures("tried"), pytest.mark.filterwarnings("error::UserWarning:tests")]

SNIPPETS = dict(re.findall(r"^### (\S+).*?\n.*?^```py\n(.*?)^```", (ROOT / "docs/spsolve.md").read_text(), re.M | re.S))


def run(package, **names):
    exec(SNIPPETS[package], names := names | {"precond": precond, "__name__": "tests"})
    return types.SimpleNamespace(**names)


def assert_same(x, expected, rtol=1e-10):
    assert abs(x - expected).max() <= rtol * abs(expected).max()


def test_scikit_fem():
    import skfem
    from skfem.models import laplace, unit_load

    basis = skfem.Basis(skfem.MeshTet().refined(3), skfem.ElementTetP1())
    A, b, boundary = laplace.assemble(basis), unit_load.assemble(basis), basis.get_dofs()
    x = run("scikit-fem", skfem=skfem, A=A, b=b, boundary=boundary).x
    assert_same(x, skfem.solve(*skfem.condense(A, b, D=boundary)))


def test_fipy(monkeypatch):
    import fipy

    module, mesh = fipy.solvers.scipy.linearLUSolver, fipy.Grid2D(nx=60, ny=60, dx=1 / 60, dy=1 / 60)
    monkeypatch.setattr(module, "splu", module.splu)  # to undo the snippet
    phi = fipy.CellVariable(mesh=mesh)
    phi.constrain(mesh.faceCenters[0], mesh.exteriorFaces)
    run("FiPy", fipy=fipy, equation=fipy.DiffusionTerm(), phi=phi)
    assert_same(phi.value, mesh.x.value)


def test_felupe():
    import felupe

    def stretched_cube():
        field = felupe.FieldContainer([felupe.Field(felupe.RegionHexahedron(felupe.Cube(n=6)), dim=3)])
        boundaries = felupe.dof.uniaxial(field, clamped=True, move=0.3, return_loadcase=False)
        solid = felupe.SolidBody(felupe.NeoHooke(mu=1, bulk=20), field)
        return felupe.Job([felupe.Step([solid], boundaries=boundaries)]), field[0]

    (job, ours), (other, theirs) = stretched_cube(), stretched_cube()
    run("FElupe", job=job)
    other.evaluate()
    assert_same(ours.values, theirs.values)


def test_openpnm():
    import openpnm

    network = openpnm.network.Cubic([12, 12, 12])
    phase = openpnm.phase.Phase(network=network)
    phase["throat.hydraulic_conductance"] = np.random.default_rng(0).lognormal(-30, 2, network.Nt)
    ours, theirs = (openpnm.algorithms.StokesFlow(network=network, phase=phase) for _ in range(2))
    for flow in ours, theirs:
        flow.set_value_BC(network.pores("left"), 1e5)
        flow.set_value_BC(network.pores("right"), 0)
    run("OpenPNM", flow=ours, types=types)
    theirs.run(solver=openpnm.solvers.ScipySpsolve())
    assert_same(ours.x, theirs.x)


def test_libigl():
    import igl

    V, F = igl.upsample(*igl.icosahedron(), 4)
    V = V + 0.005 * np.random.default_rng(0).standard_normal(V.shape)
    M = igl.massmatrix(V, F)
    assert_same(run("libigl", igl=igl, V=V, F=F, M=M).smoothed, spsolve(M - 0.01 * igl.cotmatrix(V, F), M @ V))


def test_pymatting():
    import pymatting

    radius = np.hypot(*np.mgrid[-1:1:60j, -1:1:60j])
    image = (4 * (0.7 - radius)).clip(0.1, 0.9)[..., None] + 0.05 * np.random.default_rng(0).random((60, 60, 3))
    trimap = np.select([radius < 0.3, radius > 0.9], [1.0, 0.0], 0.5)
    alpha = run("pymatting", pymatting=pymatting, image=image, trimap=trimap).alpha
    assert_same(alpha, pymatting.estimate_alpha_cf(image, trimap, cg_kwargs={"rtol": 1e-12}), 1e-7)


def test_simpeg():
    import discretize
    import pymatsolver
    from simpeg.electromagnetics.static import resistivity

    mesh = discretize.TensorMesh([12, 12, 12], "CCN")
    receivers = resistivity.receivers.Pole(np.array([[0.2, 0.1, 0.0], [-0.3, 0.2, 0.0]]))
    survey = resistivity.Survey([resistivity.sources.Pole([receivers], [0.0, 0.0, 0.0])])
    sigma = np.random.default_rng(0).lognormal(size=mesh.n_cells)
    ours, theirs = (
        resistivity.Simulation3DNodal(mesh, survey=survey, sigma=sigma, solver=pymatsolver.SolverLU) for _ in range(2)
    )
    run("SimPEG", pymatsolver=pymatsolver, simulation=ours)
    assert_same(ours.dpred(), theirs.dpred())


@pytest.fixture
def replace_splu(monkeypatch):
    monkeypatch.setattr(sp.linalg, "splu", sp.linalg.splu)  # to undo the snippet
    return lambda: run("networkx", scipy=scipy)


def test_networkx(replace_splu):
    import networkx

    graph = networkx.grid_2d_graph(30, 20)
    replace_splu()
    connectivity = networkx.algebraic_connectivity(graph, method="tracemin_lu", tol=1e-10, seed=0)
    assert connectivity == pytest.approx(2 - 2 * np.cos(np.pi / 30), rel=1e-8)


def test_statsmodels(replace_splu):
    from statsmodels.regression.mixed_linear_model import _smw_logdet

    Z = sp.random_array((300, 40), density=0.1, format="csr", rng=0)
    weights = np.linspace(1, 2, 40)
    replace_splu()
    # Its mixed models take log det(I + Z B Zᵀ) from the diagonals of L and U.
    found = _smw_logdet(1.0, Z, Z.T @ Z, np.zeros((0, 0)), 1 / weights, np.log(weights).sum())
    assert found == pytest.approx(np.linalg.slogdet(np.eye(300) + (Z * weights) @ Z.T)[1])


def test_eigsh():
    T = sp.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(20, 20))
    K, M = sp.kronsum(T, T), sp.diags_array(np.random.default_rng(0).uniform(1, 2, 400))
    values = run("eigsh", eigsh=eigsh, LinearOperator=LinearOperator, K=K, M=M).values
    assert_same(np.sort(values), scipy.linalg.eigvalsh(K.toarray(), M.toarray())[:6])
