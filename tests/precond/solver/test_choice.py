"""Which stage `solve` takes, what it says of that, and how it gets out of a bad one."""

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.sparse.linalg import cg, spsolve

import precond
from precond import InputError, TooLargeError, solve
from precond.operators.direct import Factorisation
from precond.operators.jacobi import JacobiPreconditioner
from precond.solver import prepare, stages
from precond.solver.policy import Action, Ledger, Progress, choose
from tests.cases import arrow, poisson
from tests.precond.solver.systems import beam, error, hubs
from tests.support import real_matrix


def random_b(A):
    return np.random.default_rng(0).standard_normal(A.shape[0])


@pytest.mark.parametrize(
    ("system", "method"),
    [
        (lambda: beam(50_000) + 1e-6 * sp.eye_array(50_000), "direct (banded Cholesky)"),
        (lambda: hubs(30_000), "Jacobi"),
        (lambda: arrow(30_000), "direct (banded Cholesky)"),
        (lambda: poisson(40, 40, 40) + 3 * sp.eye_array(64_000), "Jacobi"),
        (lambda: real_matrix("HB/bcsstk24"), "direct"),
    ],
)
def test_clear_cases_take_the_right_stage(system, method):
    A = system()
    result = solve(A, random_b(A), rtol=1e-6)
    assert result.converged
    assert result.method.split("then ")[-1].startswith(method)
    assert len(result.stages) >= len(result.method.split("then "))
    assert result.stages[-1].startswith(method)


@pytest.mark.parametrize("method", ["auto", "iterative"])
@pytest.mark.parametrize("name", ["Boeing/crystm01", "HB/bcsstk24", "AMD/G2_circuit"])
def test_the_choice_repeats_and_is_handed_back(name, method):
    A = real_matrix(name)
    b = np.ones(A.shape[0])
    one, many = (solve(A, b, rtol=1e-6, method=method, workers=workers) for workers in (1, 3))
    assert one.converged
    assert method == "auto" or "direct" not in one.method
    assert np.array_equal(one.x, many.x)
    assert cg(A, b, M=one.M, rtol=1e-6, maxiter=int(1.2 * one.iterations) + 2)[1] == 0


@pytest.mark.parametrize(
    ("method", "name"),
    [
        ("jacobi", "Jacobi"),
        ("factor", "adaptive"),
        ("ic0", "IC(0)"),
        ("multilevel", "multilevel"),
        ("direct", "direct"),
    ],
)
def test_a_stage_can_be_forced_and_its_M_is_then_used_as_it_is(method, name):
    A, b = poisson(40, 40), np.ones(1600)
    result = solve(A, b, rtol=1e-10, method=method)
    assert all(stage.startswith(name) for stage in result.method.split(", then "))
    assert error(result.x, spsolve(A, b)) < 1e-9
    assert solve(A, b, result.M).M is result.M


@pytest.mark.parametrize("method", ["auto", "iterative"])
def test_a_reused_M_is_only_where_solve_starts(method, tmp_path):
    A, load = beam(1000), np.random.default_rng(0).random(1000)
    at_rest = solve(A, np.zeros(1000), method=method).M
    at_rest.save(tmp_path / "M")
    for M in at_rest, precond.load(tmp_path / "M"):
        result = solve(A, load, M, rtol=1e-4)
        assert result.converged
        assert error(result.x, spsolve(A, load)) < 1e-3
        assert ("direct" in result.method) == (method == "auto")


def test_a_reused_factorisation_is_not_made_again_and_does_no_harm_on_another_matrix():
    A, b = poisson(40, 40), np.ones(1600)
    M = solve(A, b, method="direct").M
    assert solve(A, 2 * b, M).iterations == 1
    other = sp.csr_array(50 * A + sp.diags_array(np.arange(1600) / 1600))
    assert error(solve(other, b, M, rtol=1e-10).x, spsolve(other, b)) < 1e-9


def test_memory_is_a_limit():
    A = real_matrix("HB/bcsstk15")
    result = solve(A, np.ones(3948), max_memory=1e5)
    assert (result.converged, result.method) == (True, "Jacobi")
    assert any("direct: given up, since it needs" in note for note in result.stages)
    for method in "direct", "factor":
        with pytest.raises(TooLargeError, match=r"needs .* MB.*max_memory"):
            solve(A, np.ones(3948), method=method, max_memory=1e5)


def test_running_out_of_memory_loses_nothing(monkeypatch):
    def fail(*arguments):
        raise MemoryError

    for stage in stages.Direct, stages.Multilevel, stages.Factor:
        monkeypatch.setattr(stage, "build", fail)
    A, b = poisson(90, 90), np.ones(8100)
    result = solve(A, b, rtol=1e-9, x0=0 * b)  # A guess keeps it from the shortcut.
    assert any("memory ran out" in note for note in result.stages)
    assert result.iterations == solve(A, b, rtol=1e-9, method="jacobi").iterations
    assert error(result.x, spsolve(A, b)) < 1e-9


def test_memory_that_runs_out_after_the_set_up_loses_nothing(monkeypatch):
    def fail(*arguments):
        raise MemoryError

    monkeypatch.setattr(Factorisation, "solve", fail)
    A, b = poisson(2000, 2), np.ones(4000)
    result = solve(A, b, rtol=1e-9, x0=0 * b)  # A guess keeps it from the shortcut.
    assert "direct (banded Cholesky): left, since memory ran out" in result.stages
    assert error(result.x, spsolve(A, b)) < 1e-8


def test_a_set_up_that_finds_A_indefinite_is_named():
    result = solve(poisson(100, 100) - 0.005 * sp.eye_array(10_000), np.ones(10_000), method="direct")
    assert not result.converged
    assert "direct: given up, since A is not positive definite" in result.stages


@pytest.mark.parametrize(("share", "action"), [(0.9, Action.ITERATE), (0.4, Action.BUILD)])
def test_a_working_stage_is_left_for_jacobi_only_at_half_the_cost(share, action):
    jacobi = stages.Jacobi(prepare(poisson(100, 100), None, "auto", None, 1)[0]).forecast()
    jacobi = jacobi._replace(setup=0, rate=20, probe_work=np.inf)
    step_work = 10 * jacobi.step_work / share  # for a stage that needs a tenth of the iterations
    present, ledger = stages.Forecast(0, 0, step_work, gain=10), Ledger(1, step_work, spent=1e9)
    assert choose([jacobi, present], ledger, Progress(6, 6), 10**6).action is action


def only_multilevel_that(build, monkeypatch):
    monkeypatch.setattr(
        stages, "STAGES", [each for each in stages.STAGES if each[0] in (stages.Jacobi, stages.Multilevel)]
    )
    monkeypatch.setattr(stages.Multilevel, "preconditioner", build)
    monkeypatch.setattr(stages.Multilevel, "forecast", lambda self: stages.Forecast(6e7, 0, 2e5))
    monkeypatch.setattr(
        stages.Jacobi, "forecast", lambda self: stages.Forecast(0, 0, self.system.iteration_work(0), 1, 1)
    )
    A = poisson(150, 150)
    b = random_b(A)
    result, plain = solve(A, b, rtol=1e-9, method="iterative"), solve(A, b, rtol=1e-9, method="jacobi")
    assert result.converged
    assert error(result.x, plain.x) < 1e-6
    return result, plain


def test_a_set_up_is_given_up_at_its_budget(monkeypatch):
    budgets = []

    def endless(self, budget):
        budgets.append(budget)
        while True:
            budget.spend(1e6)

    result, plain = only_multilevel_that(endless, monkeypatch)
    assert result.iterations == plain.iterations
    assert 0 < sum(budget.spent for budget in budgets) < 3 * plain.iterations * 15 * 150**2


def test_a_stage_that_does_worse_is_left(monkeypatch):
    def harmful(self, budget):
        return JacobiPreconditioner(10 ** np.random.default_rng(0).uniform(-6, 0, self.system.n), 1)

    result, plain = only_multilevel_that(harmful, monkeypatch)
    assert result.method == "Jacobi, then multilevel, then Jacobi"
    assert result.iterations < 3 * plain.iterations


def test_a_stage_that_breaks_down_is_left(monkeypatch):
    result, _ = only_multilevel_that(lambda self, _: JacobiPreconditioner(-np.ones(self.system.n), 1), monkeypatch)
    assert "multilevel: left, since it broke down" in result.stages


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "cholesky"}, "method must be one of"),
        ({"max_memory": -1}, "max_memory"),
        ({"method": "direct", "M": sp.eye_array(9)}, "leave out"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises(InputError, match=message):
        solve(poisson(9), np.ones(9), **options)


def test_progress_names_the_stage_and_counts(capsys):
    result = solve(poisson(20, 20), np.ones(400), method="jacobi", progress=True)
    assert f"Jacobi: {result.iterations} iterations" in capsys.readouterr().err
