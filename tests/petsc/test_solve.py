"""`precond.petsc.solve` and the smoother on real ranks, against direct solutions."""

import os
import re
from dataclasses import replace
from unittest import mock

import numpy as np
import pyamg
import pytest
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.sparse.linalg import spsolve

from experiments.benchmarks.distributed_ranks import petsc_matrix
from precond import InputError, NotPositiveDefiniteError, NotSymmetricError, SubmatrixPreconditioner
from precond.petsc import SubmatrixSmoother, interface, solve
from precond.solver import Forecast
from tests.cases import poisson
from tests.precond.solver.random_systems import random_case
from tests.support import real_matrix

STAGES = ["Jacobi", "BoomerAMG", "GAMG smoothed by K", "adaptive factor of strength 3"]
MUMPS = "Cholesky by MUMPS"


def solved(comm, part, only=None, eager=None, **options):
    """With `only`, there are just the stages of those names. `eager` makes MUMPS free, and holds options for it."""
    every = interface.stages

    def stages(system):
        found = [stage for stage in every(system) if only is None or stage.name in only]
        for stage in found:
            if stage.name == MUMPS and eager is not None:
                stage.expected = Forecast(0, step_work=1)
                stage.options |= eager
        return found

    with mock.patch.object(interface, "stages", stages):
        return solve(comm=comm, **part, **options)


def parts(A, b, cuts, **vectors):
    spans = map(slice, [0, *cuts], [*cuts, A.shape[0]])
    return [{"A_rows": A[own], "b_rows": b[own]} | {name: v[own] for name, v in vectors.items()} for own in spans]


def run(ranks, A, b, cuts=None, vectors=None, **options):
    cuts = [A.shape[0] // 12 * 6] if cuts is None else cuts
    results = ranks.run(solved, parts(sp.csr_array(A), b, cuts, **vectors or {}), **options)
    assert len({(r.converged, r.iterations, r.residual, r.error, r.reason, r.method) for r in results}) == 1
    return replace(results[0], x=np.concatenate([result.x for result in results]))


def error(x, truth):
    return np.linalg.norm(x - truth) / np.linalg.norm(truth)


def rhs(A):
    return np.random.default_rng(0).normal(size=A.shape[0])


def elasticity(side=24):
    A, B = pyamg.gallery.linear_elasticity((side, side), format="csr")
    return sp.csr_array(A), B


@pytest.mark.parametrize("cuts", [[], [700], [0, 301, 301]], ids=str)
@pytest.mark.parametrize("only", [None, *([name] for name in STAGES)], ids=str)
def test_every_stage_gives_the_solution_and_knows_its_error(ranks, cuts, only):
    A = poisson(40, 40)
    result, truth = run(ranks, A, b := rhs(A), cuts, rtol=1e-8, only=only), spsolve(A, b)
    assert result.converged
    assert only in (None, [result.method])
    assert result.residual == pytest.approx(np.linalg.norm(b - A @ result.x) / np.linalg.norm(b), rel=1e-3)
    assert result.residual <= 1e-8
    assert len(result.history) == result.iterations + 1
    assert result.error / 30 < error(result.x, truth) < min(30 * result.error, 1e-6)


def test_random_systems_against_extended_precision(ranks):
    claims = 0
    for rng in map(np.random.default_rng, range(int(os.environ.get("PRECOND_CASES", "60")))):
        if (case := random_case(rng)) is None or case.A.dtype.kind == "c":
            continue
        unit, rtol = abs(case.exact).max(), rng.choice([1e-3, 1e-5, 1e-8, 1e-11])
        result = run(ranks, case.A, case.b, [rng.integers(len(case.b))], rtol=rtol, maxiter=1500)
        assert error(case.exact / unit, result.x / unit) < 100 * result.error, case.name
        claims += result.converged
    assert claims > 40


def test_a_band_in_tiny_units(ranks):
    A = 1e-60 * poisson(300)
    result = run(ranks, A, A @ (truth := rhs(A)), only=["block Jacobi with Cholesky"], rtol=1e-10)
    assert error(result.x, truth) < 1e-6


def test_a_weakly_held_matrix_has_no_null_space(ranks):
    A = poisson(30, 30)
    A = sp.csr_array(A - sp.diags_array(A.sum(axis=1) - 1e-7))
    result = run(ranks, A, b := rhs(A), only=["Jacobi", MUMPS], eager={})
    assert (result.method, error(result.x, spsolve(A, b)) < 1e-6) == (MUMPS, True)


def test_the_stages_follow_the_system(ranks):
    easy, hard = poisson(40, 40) + 20 * sp.eye_array(1600), poisson(120, 120)
    band = poisson(3000) @ poisson(3000) + 1e-4 * sp.eye_array(3000)
    assert run(ranks, easy, rhs(easy)).method == "Jacobi"
    assert run(ranks, hard, rhs(hard)).method == "Jacobi, then BoomerAMG"
    rng = np.random.default_rng(0)
    links = sp.csr_array(
        (np.ones(20_000), (rng.integers(5000, size=20_000), (5000 * rng.random(20_000) ** 3).astype(int))), (5000, 5000)
    )
    links = links + links.T
    network = sp.diags_array(links.sum(axis=1) + 1e-3) - links
    assert run(ranks, network, rhs(network)).method == "Jacobi"
    result = run(ranks, band, rhs(band))
    assert (result.method, result.converged, result.iterations <= 6) == ("block Jacobi with Cholesky", True, True)


@pytest.mark.parametrize("cuts", [[], [700], [0, 301, 301]], ids=str)
def test_a_stiff_plane_problem_is_factorised(ranks, cuts):
    A = sp.csr_array(poisson(60, 60) @ poisson(60, 60))
    result = run(ranks, A, b := rhs(A), cuts, rtol=1e-8)
    assert (result.method, result.converged) == (f"Jacobi, then {MUMPS}", True)
    assert error(result.x, spsolve(A, b)) < 1e-7


def priced(comm, part, iterations):
    every = interface.stages

    def stages(system):
        jacobi, second, *_ = every(system)
        jacobi.expected = jacobi.expected._replace(rate=0)  # Only its own steps are to tell how slow it is.
        second.expected = Forecast(iterations * jacobi.expected.step_work, step_work=1)
        return [jacobi, second]

    with mock.patch.object(interface, "stages", stages):
        return solve(comm=comm, rtol=1e-8, maxiter=iterations, **part)


@pytest.mark.parametrize("iterations", [100, 300, 1000, 3000])
def test_a_stage_with_no_end_in_sight_is_left_at_a_fixed_share_of_the_price_of_the_next(ranks, iterations):
    """Such a run is taken to need 16 times its work so far, so it is left at the checkpoint nearest a 16th."""
    A = sp.csr_array(poisson(150, 150) @ poisson(150, 150))
    result = ranks.run(priced, parts(A, rhs(A), [900]), iterations=iterations)[0]
    assert iterations / 25 <= int(re.findall(r"after (\d+)", result.stages[1])[0]) < iterations / 10


def test_long_rows_get_an_incomplete_factor(ranks):
    A = sp.csr_array(sp.kron(poisson(12, 12, 12), np.eye(8) + 0.3))
    result = run(ranks, A, A @ (truth := rhs(A)), rtol=1e-9, only=["block Jacobi with IC(0)"])
    assert error(result.x, truth) < 1e-7


def offered(comm, part):
    with interface.prepared(part["A_rows"], comm, None, 1) as (_, plan):
        return [stage.name for stage in plan.stages]


@pytest.mark.parametrize("coupling", [-0.1, 0.3])
def test_long_rows_get_classical_coarsening_only_if_their_couplings_are_negative(ranks, coupling):
    """Both matrices have the same pattern, with 50 entries in a row."""
    node = np.eye(8) + coupling
    A = sp.csr_array(sp.kron(poisson(8, 8, 8), np.ones((8, 8)) / 8) + 10 * sp.kron(sp.eye_array(512), node))
    assert ("BoomerAMG" in ranks.run(offered, parts(A, rhs(A), [2000]))[0]) == (coupling < 0)


def test_a_factorisation_that_fails_hands_over(ranks):
    A, options = poisson(24, 24, 24), {"only": ["Jacobi", MUMPS, "GAMG smoothed by K"], "rtol": 1e-9}
    truth = rhs(A)
    large = ranks.run(solved, parts(A, A @ truth, [900]), eager={"mat_mumps_icntl_23": 1}, **options)
    assert "the factor is too large" in large[0].stages[0]
    assert error(np.concatenate([result.x for result in large]), truth) < 1e-6
    A = sp.csr_array(poisson(40, 40) - 0.02 * sp.eye_array(1600))
    indefinite = ranks.run(solved, parts(A, rhs(A), [900]), eager={}, **options)[0]
    assert ("a pivot is not positive" in indefinite.stages[0], indefinite.converged) == (True, False)


def test_a_floating_part_neither_blows_up_a_factorisation_nor_fools_it(ranks):
    A, options = poisson(40, 40), {"only": ["Jacobi", MUMPS, "GAMG smoothed by K"], "rtol": 1e-9, "maxiter": 300}
    A = sp.block_diag([A - sp.diags_array(A.sum(axis=1)), A], "csr")
    truth = rhs(A)
    x = run(ranks, A, A @ truth, [900], eager={}, **options).x
    assert np.ptp((x - truth)[:1600]) + abs(x - truth)[1600:].max() < 1e-6
    assert abs(x).max() < 100
    assert not run(ranks, A, A @ truth + 1, [900], eager={}, **options).converged


@pytest.mark.parametrize("cut", [2400, 2401], ids=["between nodes", "within a node"])
def test_rigid_body_modes(ranks, cut):
    A, B = elasticity(50)
    modes, options = np.column_stack([B, B[:, 0]]) if cut % 2 else B, {"rtol": 1e-9, "only": ["GAMG smoothed by K"]}
    result = run(ranks, A, b := rhs(A), [cut], {"B": modes}, **options)
    assert result.iterations < 0.8 * run(ranks, A, b, [cut], **options).iterations
    assert error(result.x, spsolve(A, b)) < 1e-7


def test_modes_probe_the_error_beside_a_rank_without_rows(ranks):
    A, B = elasticity()
    result = run(ranks, A, b := rhs(A), [0, 500], {"B": B}, rtol=1e-8, only=["Jacobi"])
    assert (result.converged, error(result.x, spsolve(A, b)) < 1e-6) == (True, True)


@pytest.mark.parametrize("name", ["HB/bcsstk13", "Nasa/nasa4704"])
def test_stiff_real_matrices(ranks, name):
    A = real_matrix(name)
    result = run(ranks, A, b := np.ones(A.shape[0]), rtol=1e-6)
    assert result.converged
    assert error(result.x, spsolve(A, b)) < 1e-5


@settings(max_examples=25)
@given(st.integers(0, 99), st.sampled_from([0.0, 1e8, 1e15, 1e30]), st.sampled_from([0, 2, 4]), st.integers(0, 400))
def test_x_is_right_under_penalties_and_scaled_rows(ranks, seed, penalty, decades, cut):
    rng = np.random.default_rng(seed)
    fixed, units = penalty * (rng.random(400) < 0.05), sp.diags_array(10 ** rng.uniform(0, decades, 400))
    A = sp.csr_array(units @ (poisson(20, 20) + sp.diags_array(fixed)) @ units)
    b, d = units @ (rng.random(400) + fixed * rng.random(400)), A.diagonal() ** -0.5
    truth = d * np.linalg.solve(A.toarray() * d * d[:, None], d * b)
    result = run(ranks, A, b, [cut], rtol=1e-7)
    assert result.converged, result.reason
    assert error(result.x, truth) < 1e-4


@pytest.mark.parametrize("only", [None, ["GAMG smoothed by K"]], ids=str)
def test_a_singular_system(ranks, only):
    A = poisson(40, 40)
    A = sp.csr_array(A - sp.diags_array(A.sum(axis=1)))
    truth = rhs(A) - rhs(A).mean()
    assert error(run(ranks, A, A @ truth, rtol=1e-10, only=only).x, truth) < 1e-6
    outside = run(ranks, A, A @ truth + 0.1, rtol=1e-10, only=only)
    assert not outside.converged
    assert "outside its range" in outside.reason
    assert error(outside.x, truth) < 1e-6


def test_empty_rows(ranks):
    A = sp.block_diag([poisson(60, 60), sp.csr_array((2, 2))], format="csr")
    truth = np.append(rhs(A)[:-2], [0, 0])
    assert error(run(ranks, A, A @ truth, rtol=1e-10).x, truth) < 1e-6
    assert "outside its range" in run(ranks, A, A @ truth + 1).reason


def test_limits_guesses_units_and_several_right_hand_sides(ranks):
    A = poisson(30, 30)
    truth = spsolve(A, b := rhs(A))
    unfinished = run(ranks, A, b, maxiter=5)
    assert (unfinished.converged, unfinished.iterations, unfinished.reason[:7]) == (False, 5, "maxiter")
    assert error(unfinished.x, truth) < 1
    assert run(ranks, A, b, vectors={"x0": truth}).iterations == 0
    assert run(ranks, A, b, rtol=0).reason.startswith("stagnation")
    for unit in 1e-200, 1e200:
        assert error(run(ranks, A, unit * b, rtol=1e-9).x / unit, truth) < 1e-6
    several = run(ranks, A, np.column_stack([b, 0 * b, -b]), rtol=1e-9)
    assert several.converged
    assert error(several.x, np.column_stack([truth, 0 * b, -truth])) < 1e-6


def test_an_indefinite_matrix_is_never_called_solved(ranks):
    A = sp.csr_array(poisson(30, 30) - 0.5 * sp.eye_array(900))
    for outcome in ranks.outcomes(solved, parts(A, np.ones(900), [400])):
        assert isinstance(outcome, NotPositiveDefiniteError) or "not positive definite" in outcome.reason


CHAIN = poisson(30)


@pytest.mark.parametrize(
    ("change", "kind", "message"),
    [
        ({"b_rows": np.ones(30)}, InputError, "this rank has 20 rows"),
        ({"b_rows": np.full(20, np.nan)}, InputError, r"b_rows\[0\] is nan"),
        ({"b_rows": np.ones((20, 2))}, InputError, "same on every rank"),
        ({"B": np.ones(20)}, InputError, "same on every rank"),
        ({"x0": np.ones((20, 2))}, InputError, "x0 has 2 column"),
        ({"rtol": 1e-3}, InputError, "same on every rank"),
        ({"rtol": -1}, InputError, "rtol"),
        ({"A_rows": 2 * CHAIN[10:]}, NotSymmetricError, r"A\[9, 10\]"),
    ],
)
def test_bad_input_on_one_rank_raises_on_all(ranks, change, kind, message):
    first, second = parts(CHAIN, np.ones(30), [10])
    for outcome in ranks.outcomes(solved, [first, second | change]):
        assert isinstance(outcome, kind)
        assert re.search(message, str(outcome))


def leaves_no_trace(comm, part):
    from petsc4py import PETSc

    before = PETSc.Options().getAll(), part["A_rows"].copy(), part["b_rows"].copy()
    solve(comm=comm, **part)
    same = np.array_equal(before[1].indices, part["A_rows"].indices) and np.array_equal(before[2], part["b_rows"])
    return same and np.array_equal(before[1].data, part["A_rows"].data) and PETSc.Options().getAll() == before[0]


def test_nothing_of_the_callers_is_changed(ranks):
    A = poisson(60, 60)
    assert ranks.run(leaves_no_trace, parts(A, rhs(A), [1000])) == [True, True]


def smoothed(comm, part):
    from petsc4py import PETSc

    matrix, pc = petsc_matrix(part["A_rows"], comm), PETSc.PC().create(comm)
    pc.setOperators(matrix)
    pc.setType("python")
    pc.setPythonContext(SubmatrixSmoother(pattern=1))
    x, y = matrix.createVecs()
    x.setArray(part["b_rows"])
    pc.apply(x, y)
    return y.getArray().copy()


@pytest.mark.parametrize("unit", [1, 1e100])
@pytest.mark.parametrize("cuts", [[], [0, 301, 301]], ids=str)
def test_the_smoother_applies_the_serial_factor(ranks, cuts, unit):
    A = unit * elasticity()[0]
    found = np.concatenate(ranks.run(smoothed, parts(A, b := rhs(A), cuts)))
    assert error(unit * found, unit * (SubmatrixPreconditioner(A, "cholesky") @ b)) < 1e-6


@pytest.mark.parametrize("noise", [1e-12, 1e-16])
@pytest.mark.parametrize("cuts", [[], [0, 41, 41]], ids=str)
def test_the_smoother_takes_a_row_of_rounding_errors_for_empty(ranks, cuts, noise):
    # Its inverse would swamp PETSc's estimate of the spectrum, and Chebyshev's iteration would diverge.
    A, row = poisson(9, 9), 40
    scaling, others = sp.diags_array(np.where(np.arange(81) == row, noise, 1)), np.arange(81) != row
    found = np.concatenate(ranks.run(smoothed, parts(sp.csr_array(scaling @ A @ scaling), b := rhs(A), cuts)))
    assert error(found[others], SubmatrixPreconditioner(A[others][:, others], "cholesky") @ b[others]) < 1e-6
    assert found[row] == pytest.approx(b[row] / A.diagonal().max())


def test_the_smoother_keeps_the_rows_beside_a_penalty(ranks):
    A = sp.csr_array(poisson(9, 9) + sp.diags_array(1e30 * (np.arange(81) < 9)))
    found = np.concatenate(ranks.run(smoothed, parts(A, b := rhs(A), [41])))
    assert error(found, SubmatrixPreconditioner(A, "cholesky") @ b) < 1e-6


def under_gamg(comm, part, smoother):
    from petsc4py import PETSc

    matrix, ksp = petsc_matrix(part["A_rows"], comm), PETSc.KSP().create(comm)
    modes = [matrix.createVecLeft() for _ in part["B"].T]
    for vector, mode in zip(modes, part["B"].T, strict=True):
        vector.setArray(mode)
    matrix.setNearNullSpace(PETSc.NullSpace().create(vectors=modes, comm=comm))
    ksp.setOptionsPrefix(f"{smoother}_".lower())
    options = {"ksp_type": "cg", "ksp_rtol": 1e-10, "pc_type": "gamg", "mg_levels_pc_type": "python"}
    for name, value in (options | {"mg_levels_pc_python_type": f"precond.petsc.{smoother}"}).items():
        PETSc.Options(ksp)[name] = value
    ksp.setOperators(matrix)
    ksp.setFromOptions()
    x, b = matrix.createVecs()
    b.setArray(part["b_rows"])
    ksp.solve(b, x)
    levels = [ksp.getPC().getMGSmoother(k).getPC() for k in range(1, ksp.getPC().getMGLevels())]
    assert all(pc.getPythonContext().info.nnz for pc in levels)
    empty = [comm.allreduce(int((pc.getOperators()[1].getDiagonal().array == 0).sum())) for pc in levels]
    return x.getArray().copy(), ksp.getIterationNumber(), empty


@pytest.mark.parametrize("smoother", ["SubmatrixSmoother", "SubmatrixPC"])
def test_from_options_alone_on_levels_with_empty_rows(ranks, smoother):
    # Aggregates with fewer unknowns than there are modes leave empty rows on the coarse levels.
    A = sp.block_diag([poisson(1000), poisson(45, 45)], format="csr")
    B = np.linalg.qr(np.vander(np.linspace(-1, 1, A.shape[0]), 6))[0]
    results = ranks.run(under_gamg, parts(A, b := rhs(A), [1000], B=B), smoother=smoother)
    _, iterations, empty_rows = results[0]
    assert error(np.concatenate([x for x, _, _ in results]), spsolve(A, b)) < 1e-7
    assert iterations < 40
    assert empty_rows[-2] > 0
