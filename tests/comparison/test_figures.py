import re
from dataclasses import replace
from itertools import cycle

import numpy as np
import pytest

from experiments.matrices.problems import poisson
from precond.comparison import anatomy, measure, plots
from precond.comparison.methods import NAMES, Method, select
from precond.comparison.pcg import pcg
from precond.comparison.runs import compare
from precond.comparison.styles import look, panels
from precond.comparison.typesetting import figures
from precond.comparison.typesetting.markup import Math

OWN = "_a long name, at $5 a run$"
FIGURES = {
    "convergence": lambda c: plots.convergence(c, ["grid"]),
    "time": lambda c: plots.convergence(c, ["grid"], against="time"),
    "profile": plots.profile,
    "times": plots.times,
    "iterations": plots.iterations,
    "spectra": lambda c: anatomy.spectra(c, "grid"),
}


@pytest.fixture(scope="module")
def comparison():
    names = ["Jacobi", "None", "ILU(0)", "IC(0)", "AMG", "Direct", "SM"]
    own = {OWN: lambda A: lambda r: r}
    return compare({"grid": poisson(12, 12)}, names, own, labels={"sm": Math("$K K^H$")}, kappa=False)


def curves(axes):
    return {line.get_label(): line for line in axes.lines if not line.get_label().startswith("_child")}


@pytest.mark.parametrize("kind", FIGURES)
def test_a_figure_fits_a_column_with_its_fonts_and_its_methods_looks(comparison, kind, tmp_path):
    figure = FIGURES[kind](comparison)
    pdf = figures.save(figure, tmp_path / "f.pdf").read_bytes()
    assert b"/MediaBox [ 0 0 239.76 " in pdf
    assert pdf.count(b"/FontFile2") == len(re.findall(rb"/Type /FontDescriptor", pdf)) > 0
    assert b"/Type3" not in pdf
    drawn = figure.get_tightbbox()
    assert -0.01 <= drawn.x0 < drawn.x1 <= figures.COLUMN_WIDTH + 0.01
    lines = [line for axes in figure.axes for name, line in curves(axes).items() if name.startswith("$K K^H$")]
    alone = look(select(["SM"])[0])
    assert {(line.get_color(), line.get_marker()) for line in lines} == {(alone["color"], alone["marker"])}
    if kind != "iterations":
        assert len(figure.axes) > 1
        assert all(any(re.match(r"None|A \(", name) for name in curves(axes)) for axes in figure.axes)


def test_built_in_methods_differ_in_grey_and_in_colour():
    looks = [look(method) for method in select(NAMES)]
    assert len({(each["marker"], each["markerfacecolor"] == "white") for each in looks}) == len(NAMES)
    assert len({each["linestyle"] for each in looks}) == len({each["color"] for each in looks}) == len(NAMES)


def test_an_own_look_is_the_same_in_every_process_and_no_built_in_one():
    assert [look(Method("SGS", None))[key] for key in ("color", "marker")] == ["#AA4499", "x"]
    built_in = {look(method)["marker"] for method in select(NAMES)}
    assert not built_in & {look(Method(str(name), None))["marker"] for name in range(100)}


@pytest.mark.parametrize("count", range(1, 20))
def test_panels_show_every_method_once_and_the_baseline_always(count):
    names = [str(index) for index in range(count)]
    groups = panels(names, names[-1])
    assert all(names[-1] in group and len(group) <= 6 for group in groups)
    assert [name for group in groups for name in group if name != names[-1]] == names[:-1]


def test_the_author_chooses_the_baseline_and_a_style(comparison):
    figure = plots.convergence(replace(comparison, styles={"IC(0)": {"color": "red"}}), baseline="ic0")
    assert [curves(axes)["IC(0)"].get_color() for axes in figure.axes] == ["red", "red"]


def test_convergence_is_semilog_from_iteration_zero(comparison):
    axes, history = plots.convergence(comparison, methods=["SM"]).axes[0], comparison.rows[0].runs["SM"].history
    assert (axes.get_xscale(), axes.get_yscale(), axes.get_xlim()[0]) == ("linear", "log", 0)
    steps, values = curves(axes)["$K K^H$"].get_data()
    np.testing.assert_array_equal(steps, np.arange(history.size))
    np.testing.assert_array_equal(values[:-1], history[:-1])


def test_a_curve_against_time_waits_for_the_set_up_and_ends_at_the_tables_time(comparison):
    run = comparison.rows[0].runs["AMG"]
    times, values = curves(plots.convergence(comparison, methods=["AMG"], against="time").axes[0])["AMG"].get_data()
    np.testing.assert_allclose(times[[0, 1, -1]], [0, 1e3 * run.setup_time, 1e3 * run.total_time])
    assert values[:2].tolist() == [1, 1]
    assert (np.diff(times) > 0).all()


def test_a_set_up_on_the_way_shows_at_its_iteration(comparison, monkeypatch):
    case, run = comparison.rows[0].case, comparison.rows[0].runs["None"]
    steps = np.where(np.arange(run.iterations) == 4, 100.0, 1.0)
    monkeypatch.setattr(measure, "perf_counter", cycle(np.append(0, np.cumsum(steps + 0.5))).__next__)  # 0.5 to note
    seconds = measure.timeline(case, Method("CG", None, pcg), replace(run, solve_time=steps.sum()), 1e-6, 288)
    np.testing.assert_allclose(np.diff(seconds), steps)


def test_a_curve_is_level_during_a_set_up_on_the_way(comparison, monkeypatch):
    history = comparison.rows[0].runs["None"].history
    monkeypatch.setattr(plots, "timeline", lambda *_: np.append(0, 101.0 + np.arange(history.size - 1)))
    times, values = curves(plots.convergence(comparison, methods=["None"], against="time").axes[0])["None"].get_data()
    assert (times[2:4].tolist(), values[2:4].tolist()) == ([100e3, 101e3], history[:2].tolist())


def test_the_direct_solver_is_not_the_best_in_a_profile_of_iterations(comparison):
    shown = {name for axes in plots.profile(comparison, "iterations").axes for name in curves(axes)}
    assert "AMG" in shown
    assert "Direct" not in shown
