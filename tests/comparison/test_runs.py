"""The interface that the notebook uses, its figures, and the notebook itself."""

import warnings

import numba
import numpy as np
import pytest
import scipy.sparse as sp

from precond.comparison import anatomy, plots
from precond.comparison.matrices.standins import trefethen
from precond.comparison.report import Report
from precond.comparison.runs import compare
from precond.comparison.typesetting import figures
from precond.errors import InputError

MATRICES = {"trefethen": trefethen(80), "diagonal": sp.diags_array([1.0, 2, 3, 4])}


def inverse(A):
    return np.linalg.inv(A.toarray())


@pytest.fixture(scope="module")
def comparison():
    own = {"exact": inverse, "broken": lambda A: 1 / 0}
    return compare(MATRICES, ["None", "SM", "ILU(0)"], own, maxiter=10)


def test_an_own_preconditioner_runs_and_a_broken_one_is_reported(comparison):
    assert [row.runs["exact"].iterations for row in comparison.rows] == [1, 1]
    line = comparison.method("broken").setup.__code__.co_firstlineno
    place = f"(test_runs.py, line {line}, in <lambda>)"
    assert Report(comparison).errors()[0] == f"trefethen (broken): ZeroDivisionError: division by zero {place}"


def test_an_own_set_up_cannot_change_the_matrix_and_its_warnings_are_noted():
    def rude(A):
        warnings.warn("scaled in place", stacklevel=1)
        M = inverse(A)
        A.data[:] = 0
        return M

    result = compare(MATRICES, [], {"rude": rude, "exact": inverse})
    assert all(run.iterations == 1 for _, _, run in result.runs())
    assert "Warning from rude on diagonal: scaled in place" in Report(result).notes()


def test_a_run_that_compiles_is_timed_again():
    calls, invert = [], numba.njit(lambda values: 1 / values)

    def jacobi(A):
        calls.append(A.shape[0])
        return sp.diags_array(invert(A.diagonal()))

    compare(MATRICES, [], {"jacobi": jacobi})
    assert calls == [80, 80, 4]


def test_sm_stops_on_the_true_residual_unless_told_otherwise():
    scales = sp.diags_array(np.geomspace(1, 1e6, 200))
    A = scales @ sp.diags_array([-1, 2.2, -1], offsets=[-1, 0, 1], shape=(200, 200)) @ scales
    true, split = (compare({"A": A}, ["SM"], stop=stop).rows[0].runs["SM"] for stop in ("true", "split"))
    assert true.residual <= 1e-6 < split.residual
    assert split.converged


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        (([trefethen(5)],), TypeError, "give a matrix a name"),
        (([],), InputError, "at least one matrix"),
        (([MATRICES, {"diagonal": trefethen(5)}],), InputError, "two matrices"),
        ((MATRICES, [], {"SM": inverse}), InputError, "built-in"),
        ((MATRICES, [], {"M": np.eye(4)}), TypeError, "function that takes A"),
    ],
)
def test_mistakes_in_the_settings_are_named(arguments, error, message):
    with pytest.raises(error, match=message):
        compare(*arguments)


def test_a_profile_divides_by_the_best_and_never_counts_a_failure(comparison):
    ratios = plots.profile_ratios(comparison, "iterations", ["None", "exact", "broken"])
    np.testing.assert_array_equal(ratios, [[np.inf, 1, np.inf], [4, 1, np.inf]])
    np.testing.assert_array_equal(plots.profile_ratios(comparison, "iterations", ["exact"]), [[1], [1]])
    curve = plots.profile(comparison, "iterations", ["None", "exact"]).axes[0].lines[0]
    factors, shares = curve.get_data()
    np.testing.assert_array_equal(shares, 0.5 * (factors >= 4))


def test_a_thinned_curve_keeps_its_extremes_and_its_end():
    history = np.random.default_rng(0).random(50_000)
    steps = plots._thin(history)
    assert steps.size <= plots.CURVE_POINTS + 1
    assert {history[1:].argmin() + 1, history[1:].argmax() + 1, 49_999} <= set(steps)


def test_a_pattern_covers_the_non_zeros_and_nothing_else():
    X = sp.triu(trefethen(30), format="csr")
    centres = [((j + 0.5) / 30, (i + 0.5) / 30) for i in range(30) for j in range(30)]
    np.testing.assert_array_equal(anatomy._outline(X).contains_points(centres), X.toarray().ravel() != 0)


def test_the_spectra_name_each_condition_number(comparison):
    labels = [text.get_text() for text in anatomy.spectra(comparison, "diagonal").legends[0].texts]
    assert labels == ["A (4)", "SM (1)", "ILU(0) (1)", "exact (1)"]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("draw", [plots.iterations, plots.convergence, plots.profile, plots.times])
@pytest.mark.parametrize("count", [2, 7])
def test_figures_hold_when_nothing_converges(draw, count, tmp_path):
    methods = ["None", "Jacobi", "SM", "FSAI", "IC(0)", "ILU(0)", "Scaled SM"][:count]
    figure = draw(compare({"A": trefethen(80)}, methods, maxiter=1))
    assert figure.get_figwidth() == figures.COLUMN_WIDTH
    assert "<image" not in figures.save(figure, tmp_path / "f.svg").read_text()
