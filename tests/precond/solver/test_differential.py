"""Random systems against a solve refined in extended precision. PRECOND_CASES=4000 makes it long."""

import os
from typing import NamedTuple

import numpy as np
import pytest

from precond import solve
from tests.precond.solver.random_systems import random_case
from tests.precond.solver.systems import error

CASES = int(os.environ.get("PRECOND_CASES", "250"))


class Outcome(NamedTuple):
    name: str
    rtol: float
    converged: bool
    error: float
    estimate: float
    direct_error: float
    is_factorised: bool
    reason: str


def outcome(seed, forced=None):
    rng = np.random.default_rng(seed)
    if (case := random_case(rng)) is None:
        return None
    n, unit = len(case.b), abs(case.exact).max()
    method = rng.choice(["auto", "iterative", "jacobi", "factor", "multilevel", "direct"])
    method, rtol = forced or method, rng.choice([1e-3, 1e-5, 1e-6, 1e-8, 1e-11])
    guesses = {
        "none": None,
        "noise": unit * rng.standard_normal(n),
        "near": case.exact * (1 + 10 ** rng.uniform(-8, -1) * np.sin(np.linspace(0, np.pi, n))),
    }
    guess = rng.choice(list(guesses), p=[0.7, 0.1, 0.2])
    result = solve(case.A, case.b, rtol=rtol, x0=guesses[guess], method=method, maxiter=3000, workers=1)
    name = f"seed {seed}: {case.name}, guess {guess}, {result.iterations} of {result.method} ({method})"
    errors = error(case.exact / unit, result.x / unit), result.error, error(case.direct / unit, case.exact / unit)
    return Outcome(
        name, rtol, result.converged, *errors, "direct" in result.method and result.iterations > 0, result.reason
    )


@pytest.fixture(scope="module")
def outcomes():
    found = list(filter(None, [*map(outcome, range(CASES)), *(outcome(seed, "ic0") for seed in range(CASES // 6))]))
    assert sum(each.converged for each in found) > 0.7 * CASES
    return found


@pytest.mark.slow
def test_no_converged_x_is_wrong(outcomes):
    claims = [each for each in outcomes if each.converged]
    assert [c for c in claims if c.error > max(1000 * c.rtol, 100 * c.estimate, 30 * c.direct_error)] == []


@pytest.mark.parametrize("seed", [2296, 8938, 16093])
def test_the_estimate_finds_a_mode_that_jacobi_had_not_met(seed):
    found = outcome(seed)
    assert found.converged
    assert found.error < 100 * found.estimate


@pytest.mark.slow
def test_few_converged_x_are_far_off_and_the_reason_tells_of_many(outcomes):
    claims = [each for each in outcomes if each.converged]
    far_off = [each for each in claims if each.error > 1000 * each.rtol]
    told = [each for each in claims if each.reason != "converged"]
    print(f"{len(far_off)} of {len(claims)} are over 1,000 rtol off; {len(set(told) & set(far_off))} of those say so.")
    assert len(far_off) < 0.06 * len(claims)
    assert len(set(told) & set(far_off)) > 0.4 * len(far_off)
    assert sum(each.error < 10 * each.rtol for each in told) < 0.01 * len(claims)


@pytest.mark.slow
def test_estimates_are_seldom_far_too_low(outcomes):
    low = [each for each in outcomes if each.error > 100 * each.estimate]
    assert len(low) < 0.005 * len(outcomes), low


@pytest.mark.slow
def test_a_factorisation_is_as_good_as_splus(outcomes):
    factorised = [each for each in outcomes if each.is_factorised]
    assert [each for each in factorised if each.error > max(1000 * each.direct_error, 1e-9)] == []
