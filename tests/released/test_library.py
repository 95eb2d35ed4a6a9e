"""What each release offered still works, and what it stored still opens. freeze.py made the records."""

import importlib
import json
import pickle
import pkgutil
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pytest

import precond
from tests.cases import assert_close, assert_identical, poisson
from tests.released import freeze

STORED = Path(__file__).parent / "stored"
COMMITS = ("2a5c502", "967eed1", "91f0862")
OFFERED = {commit: json.loads((STORED.parent / f"offered-{commit}.json").read_text()) for commit in COMMITS}
PRODUCTS = {commit: dict(np.load(STORED / f"products-{commit}.npz")) for commit in COMMITS}


def unpickled(name):
    return pickle.loads((STORED / f"{name}.pickle").read_bytes())


@pytest.fixture(params=COMMITS)
def objects(request):
    return unpickled(f"objects-{request.param}")


@pytest.mark.parametrize("commit", COMMITS)
def test_every_module_still_imports(commit):
    exempt = {f"precond.solver.{name}" for name in ("forecast", "ladder", "progress", "stage")}  # never documented
    exempt.add("precond.compiler.hook")  # Only a build imports it.
    if not find_spec("precond.compiler"):  # Wheels have never had it.
        exempt |= {name for name in OFFERED[commit]["modules"] if name.startswith("precond.compiler")}
    for name in sorted(set(OFFERED[commit]["modules"]) - exempt):
        assert importlib.import_module(name) is pkgutil.resolve_name(name)
    assert precond.multilevel.MultilevelPreconditioner is precond.MultilevelPreconditioner


@pytest.mark.parametrize(("commit", "name"), [(c, name) for c in COMMITS for name in OFFERED[c]["signatures"]])
def test_every_call_still_binds(commit, name):
    old, new = OFFERED[commit]["signatures"][name], freeze.parameters(pkgutil.resolve_name(name))
    positional = [parameter for parameter in old if parameter[1].startswith("POSITIONAL")]
    assert new[: len(positional)] == positional
    defaults = {parameter: default for parameter, _, default in new}
    assert all(defaults.pop(parameter) == default for parameter, _, default in old)
    assert None not in defaults.values()


@pytest.mark.parametrize("commit", COMMITS)
def test_every_flag_and_choice_is_still_taken(commit):
    today = freeze.flags()
    for command, flags in OFFERED[commit]["flags"].items():
        for flag, choices in flags.items():
            assert set(choices) <= set(today[command][flag])


@pytest.mark.parametrize(("commit", "name"), [(commit, name) for commit in COMMITS for name in PRODUCTS[commit]])
def test_a_pickled_operator_acts_and_is_stored_again(commit, name, tmp_path):
    M, x = unpickled(f"objects-{commit}")[name], np.arange(len(PRODUCTS[commit][name]))
    copies = [M, pickle.loads(pickle.dumps(M))]
    if name != "split":
        M.save(tmp_path / "M")
        copies += [precond.load(tmp_path / "M"), precond.load(STORED / f"{name}-{commit}.npz")]
    for copy in copies:
        assert_close(copy @ x, PRODUCTS[commit][name], 1e-13)


def test_pickled_preconditioners_still_update_and_solve(objects):
    A = 2 * poisson(5, 5)
    assert_identical(objects["root"].update(A).K, precond.SubmatrixPreconditioner(A).K)
    for name, A in ("adaptive", poisson(5, 5)), ("jacobi", poisson(5, 5)), ("multilevel", poisson(14, 14)):
        b = np.ones(A.shape[0])
        assert_close(precond.solve(A, b, objects[name], rtol=1e-11).x, np.linalg.solve(A.toarray(), b))


@pytest.mark.parametrize("commit", COMMITS[1:])
@pytest.mark.parametrize("name", freeze.systems())
def test_a_pickled_solver_goes_on_solving(name, commit):
    S, (A, options) = unpickled(f"solvers-{commit}")["solvers"][name], freeze.systems()[name]
    x = np.cos(np.arange(A.shape[0]))
    x -= x.mean()
    assert (S.rtol, S.atol, S.shape, S.dtype) == (1e-10, options.get("atol", 0), A.shape, A.dtype)
    result = S.solve(A @ x)
    assert_close(result.x, x, 1e-7)
    forced = {"jacobi": "Jacobi", "factor": "adaptive", "multilevel": "multilevel", "direct": "direct"}
    assert result.method.startswith(forced.get(options.get("method"), ""))
    assert_close(pickle.loads(pickle.dumps(S)).update(2 * A) @ (A @ x), x / 2, 1e-7)


@pytest.mark.parametrize("commit", COMMITS[1:])
@pytest.mark.parametrize("name", sorted(set(freeze.systems()) - {"unused"}))
def test_a_pickled_result_keeps_its_x_and_its_preconditioner(name, commit):
    result, (A, _) = unpickled(f"solvers-{commit}")["results"][name], freeze.systems()[name]
    x = np.sin(np.arange(A.shape[0]))
    x -= x.mean() * (name == "singular")
    assert (result.converged, result.reason) == (True, "converged")
    assert_close(result.x, x, 1e-7)
    assert_close(precond.solve(A, A @ x, result.M, rtol=1e-10).x, x, 1e-7)


@pytest.mark.parametrize("method", ["iterative", "direct"])
def test_a_pickled_inverse_factor_is_the_same_operator(method):
    (objects, products, _), (A, b) = unpickled("functions-91f0862"), freeze.definite_system()
    W = objects[method] @ np.eye(len(b))
    assert_close(W @ b, products[method], 1e-12)
    assert_close(W @ W.T, np.linalg.inv(A.toarray()), 1e-5)


def test_a_pickled_factorisation_and_determinant_open():
    (objects, _, _), (A, b) = unpickled("functions-91f0862"), freeze.definite_system()
    assert_close(objects["factorized"](b), np.linalg.solve(A.toarray(), b), 1e-12)
    assert float(objects["logdet"]) == pytest.approx(np.linalg.slogdet(A.toarray())[1], rel=1e-12)


def test_the_functions_give_the_released_answers():
    released, today = unpickled("functions-91f0862")[2], freeze.answers()
    for name, answer in released.items():
        np.testing.assert_allclose(today[name], answer, rtol=0, atol=1e-10)


def test_every_experiment_keeps_its_flags_and_sections():
    released, today = OFFERED["91f0862"]["experiments"], freeze.experiments()
    assert set(released["sections"]) <= set(today["sections"])
    for command, flags in released["commands"].items():
        assert set(flags) <= set(today["commands"][command])


def test_an_old_jacobi_is_only_where_solve_starts():
    assert unpickled("objects-2a5c502")["jacobi"].chosen_by == precond.load(STORED / "jacobi-1.npz").chosen_by == "auto"


def test_pickled_records_keep_their_fields(objects):
    result = objects["result"]
    assert (result.converged, len(result.columns), result.method) == (True, 2, "Jacobi")
    assert "converged=True" in repr(result)
    assert_close(result.M @ np.ones(25), np.full(25, 0.25))
    assert objects["estimate"].nnz == objects["root"].info.nnz == 105
    assert objects["multilevel"].info.sizes[0] == objects["multilevel"].levels[0].A.shape[0] == 196
    assert isinstance(objects["error"], precond.NotSymmetricError)
    assert objects["limits"].max_rows > 0


@pytest.mark.parametrize("name", ["submatrix-1", "multilevel-1", "jacobi-1", "direct-2", "ic0-3"])
def test_the_first_files_of_each_version_still_load(name):
    M = precond.load(STORED / f"{name}.npz")
    assert_close(M @ np.ones(M.shape[0]), np.loadtxt(STORED / f"{name}.txt"), 1e-13)
