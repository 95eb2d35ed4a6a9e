"""Every number by which `solve` decides. Each has its reason here, or is fitted by `experiments.calibrate`.

Work is counted, never timed, so that runs repeat. Its unit is half a nanosecond on two cores, which is about what an
entry costs in a sparse product. `experiments.benchmark regret` shows what a change to the policy's numbers does.
"""

from collections.abc import Callable
from operator import mul
from typing import NamedTuple

DOUBLE, SINGLE = 2.0**-52, 2.0**-23
WORK_UNIT = 0.5e-9  # seconds

# Rounding, and null vectors.

DEVIATIONS = 4  # a sum of rounding errors stays within this many times its standard deviation
ROUNDINGS = 32  # what assembling or summing a row can leave, in units of ε times the sum of its terms' sizes
GAP = 1e3  # between the eigenvalues taken for zero and the next: without one, a matrix has no numerical rank
MOST_NULL_VECTORS = 12  # that are not constants: the rigid-body modes of two solids. Each costs a solve to find.

# Verifying.

STEP_MARGIN = 30  # times rtol ‖x‖: on well-scaled systems that meet the residual test, ‖D⁻¹r‖ is at most about 10
ERROR_MARGIN = 100  # times rtol ‖x‖: the error that the manual allows
ILL_SCALED = ERROR_MARGIN**2  # the diagonal's spread, past which the residual test says too little of faint rows
AIM = 0.1  # of what a test allows: a target with a digit to spare, since another checkpoint costs more than that
STALL_RATIO = 0.8  # a restart has stalled if it leaves more than this share of the least residual so far
STALLED_RESTARTS = 3  # in a row are stagnation: at the level of rounding, each is a new throw of the dice
SERIES_MARGIN = 4  # CG's convergence pauses at times, so its steps may shrink less than they have
# The solve that estimates the error may take FACTOR × (the first solve's iterations + STEPS).
SECOND_SOLVE_STEPS = 30  # Multigrid gains eight digits in as many.
SECOND_SOLVE_FACTOR = 3  # It has to resolve small eigenvalues that the first solve did not.

# Choosing.

OVERHEAD = 2e6  # Python's share of starting CG with a new M, and of verifying it once
# A is factorised at once if that takes less work than this. Choosing a stage and starting CG would cost as much.
SHORTCUT_WORK = 3 * OVERHEAD
LEAST_STEPS = 4  # between checkpoints: fewer show no trend
HORIZON = 16  # a run with no end in sight is taken to need this many times its iterations so far
GOOD_START = 30  # a fall of the residual: on a mesh, only the rough part of b goes quickly, which is about a digit
SAFETY_FACTOR = 3  # CG's early convergence underestimates the remaining iterations by about this factor
SHARE = 1 / 3  # of what is at stake: what a probe, or waiting for the next checkpoint, may cost
LONG_RUN_SHARE = 1 / 3  # of n: in exact arithmetic CG ends within n steps, so a run this long is held up by rounding
OLD_M_SHARE = 1 / 3  # of maxiter: what an M from an earlier matrix may use, before a new one gets the rest
# A set-up is not abandoned before it has cost this many times its forecast.
# An abandoned stage may be tried again once the current stage has cost this many times the work wasted on it.
OVERRUN = 2
FADING = 0.9  # of the drift, at each renewal that did not try the old M: it gets a turn every ten or twenty
BLOCK_SHARE = 0.4  # of a single solve's work, for each column of a block
EXPECTED_DIGITS = 6  # of a solve in another library's loop: one more than SciPy's default asks

# Forecasting, where no cost model is fitted.

# A mesh's factorisation, once ordered, may cost this many times less than a breadth-first search has forecast. A factor
# of five occurs, but so rarely that most orderings computed in that hope would be wasted.
FILL_SPREAD = 2
BYTES_SPREAD = 2  # by which the memory of that factorisation may be under the prediction
UNORDERED_RISK = 1.25  # on such a factorisation: at an equal forecast, a stage whose cost is known goes first
LEAST_GROWTH = 40  # work for each entry that an adaptive column may have: a quarter of them, at their fitted cost
MOST_GAIN = 3  # for each such entry, on Jacobi's iterations: what an unsampled factor is hoped to reach
FIXED_GAIN = 4  # of a submatrix factor on A's own pattern, on Jacobi's iterations
MOST_INCOMPLETE_GAIN = 20  # of IC(0) on Jacobi's iterations: a mass matrix takes about 40 steps, and at best two
FACTOR_RENEWAL = 1 / 3  # of its set-up, since the pattern need not grow again
HIERARCHY_RENEWAL = 2 / 3  # of its set-up, since the interpolations stay
SET_UP_PACE = 1.5  # work for each entry that a hierarchy's set-up counts: it reads them on two cores, but out of order
SLICED_SHARE = 0.45  # the cost of an entry in a cycle's slices and single precision, over that by rows in double
CYCLE_OVERHEAD = 4e5  # the team meets after each of a cycle's fifty or more products
LEAST_HIERARCHY = 80  # work for each entry of A, and four for each row: the cheapest kind in multilevel/work.py


class Formula(NamedTuple):
    """A sum of terms, each with its fitted coefficient."""

    terms: Callable[..., tuple[float, ...]]
    coefficients: tuple[float, ...]

    def __call__(self, *counts: float) -> float:
        terms, coefficients = self
        return float(sum(map(mul, coefficients, terms(*counts))))


_CACHED = 1e6  # entries that fit the processor's cache

COST_MODELS = {
    "iteration": Formula(lambda entries: (min(entries, _CACHED), max(entries - _CACHED, 0)), (0.6, 1.7)),
    "search": Formula(lambda n, nnz: (1, n, nnz), (1e5, 30, 5)),
    "band_factor": Formula(lambda n, nnz, fill, flops: (1, n, nnz, fill, flops), (2e4, 5, 2, 2.4, 0.07)),
    "band_solve": Formula(lambda n, fill: (1, n, fill), (3e3, 15, 1)),
    "minimum_degree": Formula(lambda n, nnz, fill: (1, n, nnz, fill), (8e4, 200, 1, 6.4)),
    "simplicial_factor": Formula(lambda n, nnz, fill, flops: (1, n, nnz, fill, flops), (2.6e4, 39, 5.6, 17, 0.19)),
    "simplicial_solve": Formula(lambda n, fill: (1, n, fill), (4.4e3, 9.6, 2.4)),
    "analysis": Formula(lambda n, nnz: (1, n, nnz), (7.8e5, 1800, 52)),
    "sparse_factor": Formula(lambda n, fill, flops: (1, n, fill, flops), (1.6e5, 840, 40, 0.047)),
    "sparse_solve": Formula(lambda n, fill: (1, n, fill), (3e4, 170, 1.8)),
    # length is a column's, and kaporin the mean logarithm of what it gains on Kaporin's condition number.
    "adaptive_setup": Formula(
        lambda n, nnz, length, multiply_adds: (1, n, n * (length - 1), nnz * (length - 1), n * multiply_adds),
        (1.1e6, 160, 170, 2.2, 0.12),
    ),
    "adaptive_gain": Formula(lambda length, kaporin: (kaporin * length**0.7,), (2.6,)),
}


def incomplete_step_work(n: int, nnz: int, is_complex: bool) -> float:
    """The work of applying IC(0) once: a forward and a backward substitution.

    A row costs more than in a sparse product, because it needs the results of earlier rows, and only one core works.
    """
    return OVERHEAD / 20 + (1 + is_complex) * COST_MODELS["iteration"](2 * nnz + 25 * n)


_SCIPY_CALLS = 3e4  # Python's share of a step of SciPy's `cg`: a dozen calls of about a microsecond
_SCIPY_ENTRY = 2  # Its product runs on one core, where ours has two.
_SCIPY_PASSES = 9  # over vectors: three inner products, and six operations that ours fuses into two


def scipy_surcharge(n: int, nnz: int, is_complex: bool) -> float:
    """The work of an iteration of SciPy's `cg` less that of our compiled CG. Applying M costs both the same."""
    theirs = _SCIPY_CALLS + (1 + is_complex) * (_SCIPY_ENTRY * (nnz + 2 * n) + _SCIPY_PASSES * n)
    return max(theirs - COST_MODELS["iteration"](nnz + 7 * n), _SCIPY_CALLS)
