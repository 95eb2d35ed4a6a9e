import re
from dataclasses import replace
from itertools import cycle

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from experiments.matrices.problems import poisson
from precond.comparison import anatomy, measure, plots
from precond.comparison.methods import NAMES, Method, select
from precond.comparison.pcg import pcg
from precond.comparison.runs import compare
from precond.comparison.styles import label, legend, look, panels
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


def legend_texts(figure):
    return [text.get_text() for part in (figure, *figure.subfigs) for legend in part.legends for text in legend.texts]


@pytest.fixture(scope="module")
def uneven():
    """Plain CG takes about thirty times the steps of the others."""
    units = sp.diags_array(np.geomspace(1, 300, 400))
    return compare({"A": units @ poisson(20, 20) @ units}, ["None", "IC(0)", "SM"], maxiter=10_000)


@pytest.mark.parametrize("against", ["iterations", "time"])
@pytest.mark.parametrize("methods", [None, ["None", "SM"]])
def test_the_axis_holds_the_end_of_every_run_that_converged(uneven, methods, against):
    axes = plots.convergence(uneven, methods=methods, against=against).axes[0]
    for name, line in curves(axes).items():
        run, (places, values) = uneven.rows[0].runs[name], line.get_data()
        assert run.converged
        assert places[-1] == pytest.approx(1e3 * run.total_time if against == "time" else run.iterations)
        assert places[-1] < axes.get_xlim()[1]
        assert axes.get_ylim()[0] < values[-1] <= 1e-6
    if against == "iterations":
        assert axes.get_xscale() == ("linear" if methods else "symlog")


def test_the_legend_tells_a_run_that_the_author_cuts_off_from_one_that_failed(uneven):
    count = uneven.rows[0].runs["None"].iterations
    assert legend_texts(plots.convergence(uneven, limit=100)) == [f"None (converged at {count})", "IC(0)", "SM"]
    both = compare({"A": uneven.rows[0].case.A, "B": poisson(20, 20)}, ["None", "IC(0)"], maxiter=100)
    assert legend_texts(plots.convergence(both, ["A"])) == ["None (failed)", "IC(0)"]
    assert legend_texts(plots.convergence(both, limit=30))[0] == "None (failed on 1, converged past the axis on 1)"


def test_a_run_whose_recurrence_passes_the_tolerance_in_vain_ends_above_it():
    comparison = compare({"A": poisson(30, 30)}, ["None"], rtol=1e-15)
    run, figure = comparison.rows[0].runs["None"], plots.convergence(comparison)
    assert curves(figure.axes[0])["None"].get_ydata()[-1] == run.residual > 1e-15
    assert legend_texts(figure) == ["None (failed)"]


@pytest.mark.parametrize("kind", ["convergence", "time", "profile", "iterations"])
def test_a_legend_names_the_papers_rule_and_a_set_up_that_was_not_timed(kind):
    A = poisson(12, 12)
    figure = FIGURES[kind](compare({"grid": A}, ["SM"], {"ready": splu(A.tocsc())}, stop="split"))
    assert legend_texts(figure) == [
        "SM (split residual)",
        "ready" + " (without set-up)" * (kind in ("time", "profile")),
    ]


@pytest.mark.parametrize("count", [1, 2, 3, 7])
@pytest.mark.parametrize("kind", ["convergence", "profile", "spectra"])
def test_each_own_method_shares_a_panel_with_sm_and_ilu(kind, count):
    own = {f"own{index}": lambda A: lambda r: r for index in range(count)}
    names = ["None", "Jacobi", "ILU(0)", "IC(0)", "FSAI", "Adaptive FSAI", "SM"]
    figure = FIGURES[kind](compare({"grid": poisson(6, 6)}, names, own, kappa=False))
    groups = [{name.split(" (")[0] for name in curves(axes)} for axes in figure.axes]
    assert max(map(len, groups)) <= 6
    assert set().union(*groups) - {"A", "None"} == {*names[1:], *own}
    assert all(any({name, "SM", "ILU(0)"} <= group for group in groups) for name in own)


def test_marks_of_counts_and_times_lie_at_the_runs_figures(comparison):
    runs = {label(comparison.label(name)): run for name, run in comparison.rows[0].runs.items()}
    assert {name: line.get_xdata()[0] for name, line in curves(plots.iterations(comparison).axes[0]).items()} == {
        name: run.iterations for name, run in runs.items()
    }
    figure = plots.times(comparison)
    for axes in figure.axes:
        for name, line in curves(axes).items():
            set_up = axes.get_xlim()[0] if name == "None" else 1e3 * runs[name].setup_time
            assert line.get_xydata().tolist() == [[set_up, 1e3 * runs[name].solve_time]]
    assert legend_texts(figure) == ["baseline: None (no set-up timed)"]


def test_a_profile_of_times_gives_the_share_within_each_factor():
    comparison = compare({str(n): poisson(n, n) for n in (4, 9, 20, 30)}, ["None", "IC(0)", "SM"], maxiter=40)
    times = [{name: run.total_time for name, run in row.runs.items() if run.converged} for row in comparison.rows]
    for name, line in curves(plots.profile(comparison).axes[0]).items():
        for factor, share in line.get_xydata():
            assert share == np.mean([name in each and each[name] / min(each.values()) <= factor for each in times])


def test_a_choice_that_factorised_stays_out_of_a_profile_of_iterations():
    comparison = compare({"chain": poisson(300)}, ["None", "make_preconditioner"])
    assert legend_texts(plots.profile(comparison, "iterations")) == ["None"]
    assert legend_texts(plots.profile(comparison, "time")) == ["None", "make_preconditioner"]


def test_patterns_give_the_non_zeros_of_each_factor():
    A = poisson(13, 13)
    figure, lower = anatomy.patterns(compare({"A": A}, ["ILU(0)", "IC(0)", "SM", "FSAI"]), "A"), sp.tril(A).nnz
    expected = {"A": A.nnz, "ILU(0): L + U": A.nnz, "IC(0): L": lower, "SM: K": A.nnz, "FSAI: K": lower}
    assert {axes.get_title(): axes.get_xlabel() for axes in figure.axes} == {
        title: f"{count:,} non-zeros" for title, count in expected.items()
    }


def test_a_name_that_begins_with_an_underscore_is_in_the_legend():
    from matplotlib.figure import Figure

    legend(figure := Figure(layout="constrained"), {name: {"label": name} for name in ("_mine", "Jacobi")})
    assert [text.get_text() for text in figure.legends[0].get_texts()] == ["_mine", "Jacobi"]
