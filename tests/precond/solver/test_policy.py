"""Tables of situations, each with the move that the policy must make."""

import math

import numpy as np
import pytest

from precond.kernels.cg import LOG_ROWS, NORM, RHO
from precond.solver import Status
from precond.solver.policy import Action, Attempt, Forecast, Ledger, Progress, choose, choose_against

N = 10**6
JACOBI = Forecast(setup=2e6, step_work=1e7, gain=1)
MULTIGRID = Forecast(setup=1e9, renewal=6e8, step_work=5e7, rate=2)  # 1.6e9 for six digits
DIRECT = Forecast(setup=1e10, renewal=1e10, step_work=1e8)
UNPROBED = Forecast(step_work=5e7, rate=1, probe_work=2e6, least_setup=5e8)
STAGES = [JACOBI, MULTIGRID, DIRECT]
START, ON_JACOBI = Progress(6, 6), Ledger(0, JACOBI.step_work)
ON_MULTIGRID = Ledger(1, MULTIGRID.step_work, spent=6e8, built_rate=2, renewed_rate=2, jacobi_rate=100)


def run(steps, rate, **more):
    """The progress after so many steps of a solve to six digits, at this many steps for a digit."""
    log = np.ones((steps, LOG_ROWS))
    log[:, NORM] = 10 ** -(np.arange(1, steps + 1) / rate)
    log[:, RHO] = log[:, NORM] ** 2
    return Progress(6, 6 - steps / rate, taken=steps, gained=steps / rate, log=log, **more)


def failed(status):
    return run(8, 100, failure=status)


CASES = {
    "with nothing known, Jacobi is tried": (STAGES, Ledger(), START, Action.BUILD, 0),
    "a hard forecast skips Jacobi": ([JACOBI._replace(rate=100), MULTIGRID, DIRECT], Ledger(), START, Action.BUILD, 1),
    "fast Jacobi is kept": (STAGES, ON_JACOBI, run(8, 4), Action.ITERATE, 0),
    "slow Jacobi is left for the cheapest": (STAGES, ON_JACOBI, run(40, 100), Action.BUILD, 1),
    "near the end it is kept, however slow": (STAGES, ON_JACOBI, run(580, 100), Action.ITERATE, 0),
    "many solves pay for a factorisation": (STAGES, ON_MULTIGRID._replace(solves=100), START, Action.BUILD, 2),
    "a few do not": (STAGES, ON_MULTIGRID._replace(solves=5), START, Action.ITERATE, 1),
    "nor do many with as many updates": (
        STAGES,
        ON_MULTIGRID._replace(solves=100, updates=100),
        START,
        Action.ITERATE,
        1,
    ),
    "waiting columns count too": (STAGES, ON_MULTIGRID, START._replace(pending=300), Action.BUILD, 2),
    "a cheap probe is made when much is at stake": ([JACOBI, UNPROBED], ON_JACOBI, run(40, 100), Action.PROBE, 1),
    "but not if the best case cannot win": ([JACOBI, UNPROBED], ON_JACOBI, run(8, 4), Action.ITERATE, 0),
    "nor if it costs as much as it could save": (
        [JACOBI, UNPROBED._replace(probe_work=4e9)],
        ON_JACOBI,
        run(40, 100),
        Action.ITERATE,
        0,
    ),
    "a stage that was given up waits": (
        [JACOBI, MULTIGRID],
        ON_JACOBI._replace(attempts={1: Attempt(1e9)}),
        run(40, 100),
        Action.ITERATE,
        0,
    ),
    "until the present one has cost twice as much": (
        [JACOBI, MULTIGRID],
        ON_JACOBI._replace(attempts={1: Attempt(1e9)}),
        run(201, 100),
        Action.BUILD,
        1,
    ),
    "a new M gets its turn": (STAGES, Ledger(1, 1e12), START, Action.ITERATE, 1),
    "a breakdown of M leads to another stage": (STAGES, ON_JACOBI, failed(Status.OVERFLOWED), Action.BUILD, 1),
    "unless there is none": ([JACOBI], ON_JACOBI, failed(Status.OVERFLOWED), Action.STOP, 0),
    "no stage mends an indefinite A": (STAGES, ON_JACOBI, failed(Status.INDEFINITE_MATRIX), Action.STOP, 0),
    "an old M that still serves is kept": (STAGES, ON_MULTIGRID._replace(age=3), START, Action.ITERATE, 1),
    "it is renewed once it has lost as much": (
        STAGES,
        ON_MULTIGRID._replace(age=3, lost_to_values=5e8),
        START,
        Action.RENEW,
        1,
    ),
    "or built anew if its structure has lost too": (
        STAGES,
        ON_MULTIGRID._replace(age=3, lost_to_values=5e8, lost_to_structure=5e8),
        START,
        Action.BUILD,
        1,
    ),
    "an old M that stagnates is renewed": (
        STAGES,
        ON_MULTIGRID._replace(age=1),
        failed(Status.STAGNATED),
        Action.RENEW,
        1,
    ),
    "an old M leaves most of maxiter to a new one": (
        STAGES,
        ON_MULTIGRID._replace(age=1),
        run(4, 2, maxiter=12),
        Action.RENEW,
        1,
    ),
    "a trial does not run an exact stage": (
        STAGES,
        Ledger(2, DIRECT.step_work, solves=1),
        START._replace(is_trial=True),
        Action.KEEP,
        2,
    ),
    "a trial of Jacobi runs on": (STAGES, ON_JACOBI._replace(solves=1), run(8, 4, is_trial=True), Action.ITERATE, 0),
}


@pytest.mark.parametrize("name", CASES)
def test_the_move(name):
    forecasts, ledger, progress, *expected = CASES[name]
    assert list(choose(forecasts, ledger, progress, N)[:2]) == expected


def test_past_the_steps_of_exact_arithmetic_the_strongest_stage_is_taken_at_any_cost():
    cheap, dear = JACOBI._replace(step_work=1e3), [MULTIGRID, DIRECT]
    arguments = [cheap, *dear], Ledger(0, cheap.step_work), run(40, 100)
    assert choose(*arguments, N).action is Action.ITERATE
    assert choose(*arguments, 100)[:2] == (Action.BUILD, 2)


def test_checkpoints_grow_rarer_and_end_without_a_rival():
    limits = [choose([JACOBI, DIRECT], ON_JACOBI, run(steps, 30), N).limit for steps in (4, 30, 90)]
    assert limits == [4, 10, 30]
    assert choose([JACOBI], ON_JACOBI, run(8, 30), N).limit == math.inf


def test_a_set_up_may_overrun_its_offer_but_not_without_end():
    move = choose(STAGES, ON_JACOBI, run(40, 100), N)
    assert 2 * move.moving <= move.limit <= move.staying


@pytest.mark.parametrize(("work", "action"), [(1e10, Action.ITERATE), (2e10, Action.BUILD)])
def test_a_job_outside_the_loop_is_weighed_alike(work, action):
    assert choose_against(work, DIRECT, 0).action is action
