"""Tables of norms, each with the verdict that a criterion must give."""

import math
from types import SimpleNamespace

import numpy as np
import pytest

from precond.solver import BackwardError, Checkpoint, Goal, Norms, PlainResidual, Status
from precond.solver.criteria import Verifier
from precond.solver.criteria.verifier import verify

GOAL = Goal.of(rhs_norm=1, rtol=1e-6, atol=0, maxiter=100, largest_diagonal=1)
AT_ZERO = Norms(1, 1, 1)
SMALL = Norms(1e-7, 1e-7, 1e-7, x=1, rounding=1e-16, step_rounding=1e-16)
LARGE = SMALL._replace(plain=1e-3, in_range=1e-3, jacobi_step=1e-3)

# The norms, the error, the iterations, whether the restarts have stalled, and the status.
VERIFIED = {
    "all tests hold": (SMALL, 1e-5, 10, False, Status.CONVERGED),
    "also at maxiter": (SMALL, 0, 100, False, Status.CONVERGED),
    "a large residual": (LARGE, 0, 10, False, Status.RUNNING),
    "a large residual at maxiter": (LARGE, 0, 100, False, Status.MAXITER),
    "only the accurate residual is small": (SMALL._replace(plain=2e-6), 0, 10, False, Status.RUNNING),
    "only the plain residual is small": (SMALL._replace(in_range=2e-6), 0, 10, False, Status.RUNNING),
    "heavy rows hide the faint ones": (SMALL._replace(jacobi_step=1e-4), 0, 10, False, Status.RUNNING),
    "a probe shows an error": (SMALL, 1e-3, 10, False, Status.RUNNING),
    "which is let off on stagnation": (SMALL, 1e-3, 10, True, Status.CONVERGED),
    "stagnation far above rounding": (LARGE, 0, 10, True, Status.STAGNATED),
    "stagnation at rounding": (LARGE._replace(rounding=1e-3, step_rounding=1e-3), 0, 10, True, Status.ROUNDING),
    "b a little outside the range": (SMALL._replace(outside_range=5e-7), 0, 10, False, Status.CONVERGED),
    "b far outside the range": (SMALL._replace(outside_range=0.1), 0, 10, False, Status.OUTSIDE_RANGE),
    "but least squares is not reached yet": (LARGE._replace(outside_range=0.1), 0, 10, False, Status.RUNNING),
    "a residual that is not a number": (SMALL._replace(plain=math.nan), 0, 10, False, Status.RUNNING),
}


@pytest.mark.parametrize("name", VERIFIED)
def test_the_verifiers_status(name):
    *arguments, expected = VERIFIED[name]
    assert verify(GOAL, *arguments) is expected


def verifier(probed_error=0.0, is_ill_scaled=False):
    system = SimpleNamespace(is_ill_scaled=is_ill_scaled, condition=1e6, probed_error=lambda *_: probed_error)
    return Verifier(system, GOAL)


def by_cg(**more):
    """A proposal after one step."""
    return Checkpoint(log=np.ones((1, 4)), is_factorisation=False, first_jacobi_step=1, own_jacobi_step=1e-7, **more)


def verdicts(criterion, *steps, null=None):
    """The verdicts on successive (norms, checkpoint)."""
    verdict, found = criterion.restart(AT_ZERO, None), []
    for iterations, (norms, checkpoint) in enumerate(steps, 1):
        found.append(verdict := criterion.judge(norms, verdict, iterations, None, null, checkpoint))
    return found


def statuses(*arguments, **options):
    return [verdict.status.name for verdict in verdicts(*arguments, **options)]


@pytest.mark.parametrize("criterion", [verifier(), PlainResidual(GOAL)])
def test_three_restarts_without_gain_are_stagnation(criterion):
    assert statuses(criterion, *[(LARGE, by_cg())] * 4) == ["RUNNING"] * 3 + ["STAGNATED"]
    assert all(verdict.must_restart for verdict in verdicts(criterion, *[(LARGE, by_cg())] * 3))


@pytest.mark.parametrize("criterion", [verifier(), PlainResidual(GOAL), BackwardError(1, 1, 1, 100)])
def test_a_pause_ends_nothing(criterion):
    assert statuses(criterion, (SMALL, by_cg(is_proposal=False, reduction=1e-7))) == ["RUNNING"]


def test_a_hidden_error_deepens_the_target_but_keeps_the_direction():
    (verdict,) = verdicts(verifier(probed_error=1e-2), (SMALL, by_cg()))
    assert (verdict.status, verdict.must_restart) == (Status.RUNNING, False)
    assert verdict.target.rho == pytest.approx(1e-6)  # The error is 100 times too large, and a digit is to spare.


@pytest.mark.parametrize(("is_ill_scaled", "expected"), [(False, Status.CONVERGED), (True, Status.RUNNING)])
def test_a_guess_must_pass_the_pessimistic_estimate_only_if_the_rows_are_ill_scaled(is_ill_scaled, expected):
    criterion = verifier(is_ill_scaled=is_ill_scaled)
    assert criterion.judge_guess(SMALL, criterion.restart(SMALL, None), 0, None, None).status is expected


def test_the_plain_criterion_asks_nothing_of_x():
    assert statuses(PlainResidual(GOAL), (SMALL._replace(jacobi_step=1), by_cg())) == ["CONVERGED"]


def with_backward_error(value, **more):
    return SMALL._replace(backward_error=value, **more)


STABLE, UNSTABLE = with_backward_error(1e-16), with_backward_error(1e-6)
EXACT_NULL = SimpleNamespace(is_doubtful=np.array([False]), precision=2e-16)
DOUBTFUL_NULL = SimpleNamespace(is_doubtful=np.array([True]), precision=1e-7)


def cholesky(correction=math.inf):
    return Checkpoint(correction=correction)


def lu(correction=math.inf):
    return Checkpoint(correction=correction, needs_definite=False)


# The steps, the null space, and the last status.
REFINED = {
    "one solve tells nothing of the error": ([(STABLE, cholesky())], None, "RUNNING"),
    "unless it is exact": ([(with_backward_error(0), cholesky())], None, "CONVERGED"),
    "a small correction": ([(STABLE, cholesky()), (STABLE, cholesky(1e-6))], None, "CONVERGED"),
    "the same from CG promises less": ([(STABLE, by_cg()), (STABLE, by_cg(correction=1e-6))], None, "RUNNING"),
    "a large correction": ([(STABLE, cholesky()), (STABLE, cholesky(1e-2))], None, "RUNNING"),
    "accurate in norm, but not in tiny rows": ([(UNSTABLE, lu()), (UNSTABLE, lu(1e-9))], None, "RUNNING"),
    "an LU that diverges at a stable x": ([(STABLE, lu()), (STABLE, lu(0.9))], None, "ROUNDING"),
    "a Cholesky factor that does leaves it to LU": ([(STABLE, cholesky()), (STABLE, cholesky(0.9))], None, "STAGNATED"),
    "an LU that stays unstable": ([(UNSTABLE, lu()), (UNSTABLE, lu(0.9)), (UNSTABLE, lu(0.9))], None, "STAGNATED"),
    "an x that overflows": ([(with_backward_error(math.inf), lu())], None, "STAGNATED"),
    "b outside the range": ([(with_backward_error(0.1, outside_range=0.1), cholesky())], EXACT_NULL, "OUTSIDE_RANGE"),
    "an eigenvalue that may be true": ([(STABLE, cholesky())], DOUBTFUL_NULL, "UNBOUNDED"),
}


@pytest.mark.parametrize("name", REFINED)
def test_the_status_by_the_backward_error(name):
    steps, null, expected = REFINED[name]
    assert statuses(BackwardError(4e-14, 1e-10, 1, 100), *steps, null=null)[-1] == expected


def test_rows_are_left_out_only_once_x_is_accurate_in_norm():
    first, second = verdicts(BackwardError(4e-14, 1e-10, 1, 100), (UNSTABLE, lu()), (UNSTABLE, lu(1e-9)))
    assert first.target.negligible == 0 < second.target.negligible < 4e-14
