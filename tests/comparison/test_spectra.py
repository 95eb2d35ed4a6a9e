"""The spectra's curves and legends against LAPACK and formulas, on each side of every size where the method changes."""

import re

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from threadpoolctl import threadpool_limits

from experiments.matrices.problems import poisson
from precond import compare, plots, sample
from precond.comparison import density, spectrum
from precond.comparison.methods import NAMES
from precond.comparison.pcg import as_function
from tests.support import real_matrix

PATHS = {"dense": (10**6, 10**6), "estimated, with LAPACK in reserve": (0, 10**6), "estimated": (0, 0)}


def take_path(monkeypatch, path):
    for name, order in zip(("DENSE_SPECTRUM_ORDER", "LAST_RESORT_ORDER"), PATHS[path], strict=True):
        monkeypatch.setattr(spectrum, name, order)


def drawn(figure):
    """From each curve's name to what its brackets hold, its ranks and its values."""
    lines = [line for axes in figure.axes for line in axes.lines]
    shown = {
        text.get_text() for part in (figure, *figure.subfigs) for legend in part.legends for text in legend.get_texts()
    }
    assert shown == {line.get_label() for line in lines}
    return {(m := re.fullmatch(r"(.*) \((.*)\)", line.get_label()))[1]: (m[2], *line.get_data()) for line in lines}


def true_magnitudes(A, M):
    """By LAPACK's solver for unsymmetric matrices, which the code does not use for these M."""
    with threadpool_limits(1, "blas"):
        product = np.column_stack([as_function(M)(column) for column in A.toarray().T.copy()])
        return np.sort(abs(scipy.linalg.eigvals(product)))


def grid_eigenvalues(*shape):
    lines = [2 - 2 * np.cos(np.pi * np.arange(1, side + 1) / (side + 1)) for side in shape]
    return np.sort(np.add.outer(*lines).ravel())


def assert_curve_is_near(ranks, values, truth):
    """Within a tenth, at a rank that is off by at most four standard errors of four probes."""
    spread = np.ceil(4 * np.sqrt(ranks / 2)).astype(int)
    lower, upper = (truth[(ranks - 1 + shift).clip(0, len(truth) - 1)] / truth[-1] for shift in (-spread, spread))
    assert (lower / 1.1 <= values).all()
    assert (values <= 1.1 * upper).all()


@pytest.mark.parametrize("path", PATHS)
@pytest.mark.parametrize("kind", ["real", "complex"])
def test_every_methods_condition_and_curve_are_lapacks(kind, path, monkeypatch):
    take_path(monkeypatch, path)
    units = np.geomspace(1, 30, 240) * (np.exp(1j * np.arange(240)) if kind == "complex" else 1)
    A = sp.csr_array(sp.diags_array(units) @ poisson(15, 16) @ sp.diags_array(units.conj()))
    comparison = compare({"A": A}, NAMES)
    curves, case = drawn(plots.spectra(comparison, "A")), comparison.rows[0].case
    methods = {comparison.label(m.name): m for m in comparison.methods if m.kind not in ("None", "Direct", "solve")}
    assert set(curves) == {"A", *methods}
    for name, (text, ranks, values) in curves.items():
        truth = true_magnitudes(A, None if name == "A" else methods[name].preparation(case)())
        assert float(text) == pytest.approx(truth[-1] / truth[0], rel=0.06), name
        assert (ranks[0], ranks[-1]) == (1, 240)
        if path == "dense":
            np.testing.assert_allclose(values, truth[ranks - 1] / truth[-1], rtol=1e-4)
        assert_curve_is_near(ranks, values, truth)


@pytest.mark.parametrize("shape", [(50, 50), (41, 61), (75, 80), (17, 353), (150, 150)], ids=str)
def test_a_grid_has_the_formulas_spectrum_at_and_past_the_real_limits(shape):
    A, truth = poisson(*shape), grid_eigenvalues(*shape)
    assert A.shape[0] in (2500, 2501, 6000, 6001, 22500)
    found = spectrum.Spectra(A).of()
    assert found.estimated == (A.shape[0] > 2500)
    np.testing.assert_allclose(found.values[[0, -1]], truth[[0, -1]], rtol=0.02)
    assert_curve_is_near(np.arange(1, truth.size + 1), found.values / truth[-1], truth)


@pytest.mark.parametrize("n", [200, 201])
def test_kappa_is_the_formulas_at_and_past_the_limit_of_the_dense_method(n):
    assert spectrum.condition_number(poisson(n)) == pytest.approx(np.tan(np.pi / (2 * n + 2)) ** -2, rel=2e-3)


@settings(max_examples=25)
@given(st.integers(0, 2**32 - 1), st.floats(1, 12), st.integers(1, 3000), st.booleans())
def test_a_lone_outlier_is_found_or_no_end_is_claimed(seed, digits, steps, is_small):
    # Ritz values settle on the bulk long before they feel one eigenvalue far below it.
    eigenvalues = np.append(np.linspace(1, 100, 2999), 10**-digits if is_small else 100 * (1 + digits / 10))
    A = sp.diags_array(eigenvalues, format="csr")
    draws = sample(A, density.PROBES, rng=seed)
    found = density.estimate_eigenvalues(A, lambda r: r, draws, np.inf, steps)
    for end, truth in (found[0], eigenvalues.min()), (found[-1], eigenvalues.max()):
        assert end == pytest.approx(truth, rel=0.06) or (np.isnan(end) and steps < 1000)


@pytest.mark.slow
def test_nasa4704_ranks_its_methods_as_lapack_does():
    real_matrix("Nasa/nasa4704")
    curves = drawn(plots.spectra(compare(["nasa4704"], ["None", "Jacobi", "SM"], offline=True), "nasa4704"))
    assert {name: text for name, (text, *_) in curves.items()} == {"A": "4.2e7", "Jacobi": "8.1e6", "SM": "5.9e5"}


def test_a_spectrum_that_runs_out_of_time_says_so_and_gives_no_number():
    comparison = compare({"A": poisson(80, 80)}, ["Jacobi"], kappa=False)
    figure = plots.spectra(comparison, "A", seconds=0)
    assert {name: text for name, (text, *_) in drawn(figure).items()} == dict.fromkeys(["A", "Jacobi"], "not converged")
    assert "left out where unknown" in figure.axes[-1].get_xlabel()


def test_what_is_drawn_of_an_unfinished_spectrum_is_true_and_kappa_completes_that_of_a(monkeypatch):
    take_path(monkeypatch, "estimated")
    estimate = density.estimate_eigenvalues
    monkeypatch.setattr(spectrum, "estimate_eigenvalues", lambda *given: estimate(*given[:4], 100))
    truth = 2 - 2 * np.cos(np.pi * np.arange(1, 3001) / 3001)
    curves = drawn(plots.spectra(compare({"A": poisson(3000)}, ["Jacobi"], kappa=False), "A"))
    text, ranks, values = curves["Jacobi"]
    known = np.isfinite(values)
    assert (text, known[0], known[-1]) == ("not converged", False, True)
    assert_curve_is_near(ranks[known], values[known], truth)
    assert float(curves["A"][0]) == pytest.approx(truth[-1] / truth[0], rel=0.02)
    assert curves["A"][2][0] == pytest.approx(truth[0] / truth[-1], rel=0.02)


@pytest.mark.parametrize("path", PATHS)
def test_an_indefinite_or_unsymmetric_m_is_named(path, monkeypatch):
    take_path(monkeypatch, path)
    A, signs = poisson(12, 12), sp.diags_array(np.where(np.arange(144) < 3, -1.0, 1))
    own = {"signs": lambda A: signs, "lower": lambda A: np.linalg.inv(sp.tril(A).toarray())}
    curves = drawn(plots.spectra(compare({"A": A}, [], own), "A"))
    assert curves["lower"][0] == "unsymmetric"
    if path == "estimated":
        assert curves["signs"][0] == "indefinite"
    else:
        truth = true_magnitudes(A, signs)
        assert curves["signs"][0] == f"{truth[-1] / truth[0]:.3g}, 3 < 0"


@pytest.mark.parametrize("path", PATHS)
def test_a_singular_matrix_gets_no_condition(path, monkeypatch):
    take_path(monkeypatch, path)
    A = poisson(16, 16)
    A = A - sp.diags_array(A.sum(axis=1))
    comparison = compare({"A": A}, ["Jacobi", "AMG", "Multilevel"], rhs=A @ np.cos(np.arange(256)))
    texts = [text for text, *_ in drawn(plots.spectra(comparison, "A")).values()]
    assert len(texts) == 4
    assert not any(character.isdigit() for character in "".join(texts))


@pytest.mark.parametrize("path", PATHS)
def test_bad_units_do_not_hide_the_condition_after_jacobi(path, monkeypatch):
    take_path(monkeypatch, path)
    units, truth = sp.diags_array(np.geomspace(1e-20, 1e20, 144)), grid_eigenvalues(12, 12)
    curves = drawn(plots.spectra(compare({"A": units @ poisson(12, 12) @ units}, ["Jacobi"]), "A", seconds=2))
    assert float(curves["Jacobi"][0]) == pytest.approx(truth[-1] / truth[0], rel=0.02)


@pytest.mark.parametrize("path", PATHS)
def test_nothing_false_is_drawn_for_an_indefinite_matrix(path, monkeypatch):
    take_path(monkeypatch, path)
    truth = grid_eigenvalues(12, 12) - 0.2
    curves = drawn(plots.spectra(compare({"A": poisson(12, 12) - 0.2 * sp.eye_array(144)}, ["Jacobi"]), "A"))
    assert curves["Jacobi"][0] == "A singular or indefinite"
    assert np.isnan(curves["Jacobi"][2]).all()
    if path != "estimated":
        assert curves["A"][0] == f"{abs(truth).max() / abs(truth).min():.3g}, 1 < 0"
