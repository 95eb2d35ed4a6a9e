"""A stage added by the recipe in `solver/stages/`, with each kind of M that the recipe allows."""

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator, splu

from precond import Solver, solve
from precond.operators import CompiledOperator
from precond.operators.packing import Packed
from precond.operators.program import External, Step
from precond.solver import Forecast, interface, stages
from precond.solver.policy import Action, Ledger, Progress, choose
from tests.cases import poisson

SCALES = sp.diags_array(10 ** np.random.default_rng(0).uniform(0, 2, 400))
A = sp.csr_array(SCALES @ poisson(20, 20) @ SCALES)


class Inverse(External):
    def __init__(self, A):
        self.n, self.work, self.factors = A.shape[0], 10 * A.nnz, splu(sp.csc_array(A))

    def solve(self, b):
        return self.factors.solve(b)


def as_linear_operator(A):
    return LinearOperator(A.shape, Inverse(A).solve, dtype=float)


def as_one_external(A):
    return CompiledOperator([Step("out", Inverse(A), "in")], A.shape[0], A.dtype, 1)


def as_external_between_products(A):
    D = sp.csr_array(sp.diags_array(A.diagonal() ** -0.5))
    steps = [Step("u", Packed.of(D), "in"), Step("v", Inverse(D @ A @ D), "u"), Step("out", Packed.of(D), "v")]
    return CompiledOperator(steps, A.shape[0], A.dtype, 1)


@pytest.fixture(params=[as_linear_operator, as_one_external, as_external_between_products])
def new_stage(request, monkeypatch):
    class Exact(stages.MatrixStage):
        name = "exact"

        def forecast(self):
            return Forecast(1e6, 1e6, self.system.iteration_work(0), rate=1)

        def preconditioner(self, budget):
            return request.param(self.system.matrix.csr)

    monkeypatch.setattr(stages, "STAGES", [*stages.STAGES, (Exact, ("exact",))])
    monkeypatch.setattr(interface, "METHODS", (*stages.METHODS, "exact"))


@pytest.mark.parametrize("max_memory", [None, 1e9])
@pytest.mark.parametrize("shape", [(400,), (400, 5)])
def test_all_of_its_M_is_applied_to_every_column(new_stage, shape, max_memory):
    b = np.random.default_rng(1).standard_normal(shape)
    result = solve(A, b, rtol=1e-9, method="exact", max_memory=max_memory)
    assert result.converged
    assert result.iterations == b.size // 400  # one for each column, since M is exact
    assert result.x == pytest.approx(np.linalg.solve(A.toarray(), b), rel=1e-7, abs=1e-12)


def test_it_follows_an_update_though_its_M_cannot(new_stage):
    solver, b = Solver(A, rtol=1e-9, method="exact"), np.ones(400)
    for shift in 1.0, 100.0, 1e4:
        solver.solve(b)
        solver.update(shifted := A + shift * sp.eye_array(400))
    assert solver.solve(b).x == pytest.approx(np.linalg.solve(shifted.toarray(), b), rel=1e-6)


def test_its_forecast_does_not_change_what_is_expected_of_jacobi():
    jacobi, direct = Forecast(2e6, step_work=1e7, gain=1), Forecast(1e10, step_work=1e8)
    slow = Forecast(1e12, step_work=1e8, rate=400, gain=2.5)
    assert choose([jacobi, direct, slow], Ledger(), Progress(6, 6), 10**6)[:2] == (Action.BUILD, 0)
