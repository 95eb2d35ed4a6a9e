"""Each number and sentence that the tables and their notes can print, against a computation of its own."""

import re
import statistics
from dataclasses import replace

import numpy as np
import pytest
import scipy.sparse as sp
from pyamg.gallery import linear_elasticity
from scipy.sparse.linalg import cg, spilu, splu

import precond
from experiments.matrices.problems import poisson
from precond import Math, compare
from precond.comparison import measure, runs
from precond.comparison.methods import LABELS, MEANINGS, NAMES
from precond.comparison.pcg import as_function, asymmetry
from precond.comparison.sizes import entries
from precond.inputs import check_matrix
from precond.operators.direct import Factorisation

GRID = poisson(12, 12)
BEAM, MODES = linear_elasticity((10, 10), format="csr")


def cells(table):
    """The first row, by heading and subheading."""
    headings = [f"{top} {name}".strip() for top, names in table.groups for name in names]
    return dict(zip(headings, map(str, table.body[0]), strict=True))


def said(comparison):
    return "\n".join(comparison.report.notes())


def comments(file):
    return "\n".join(line for line in file.read_text(encoding="utf-8").splitlines() if line.startswith("%"))


def jacobi(A):
    return sp.diags_array(1 / A.diagonal())


def forward_gauss_seidel(A):
    return splu(sp.csc_array(sp.tril(A)), permc_spec="NATURAL", diag_pivot_thresh=0)


@pytest.mark.parametrize("shape", [(14, 14), (15, 14)], ids=["κ by LAPACK", "κ by Lanczos"])
def test_sizes_counts_and_residuals_are_those_of_lapack_and_scipy(shape):
    A = sp.csr_array(poisson(*shape) + sp.diags_array(np.linspace(0, 1, np.prod(shape))))
    dense, b = A.toarray(), np.cos(np.arange(A.shape[0]))
    with_zero = sp.coo_array((np.append(A.data, 0), np.append(A.tocoo().coords, [[0], [99]], axis=1)))
    comparison = compare({"A": with_zero}, NAMES, rhs=b)
    counts, costs = cells(comparison.report.iterations()), {}
    for table in comparison.report.costs():
        costs |= cells(table)
    assert (int(counts["n"]), int(counts["nnz"])) == (len(dense), np.count_nonzero(dense))
    assert float(counts["κ"]) == pytest.approx(np.linalg.cond(dense), rel=0.05)
    for method in comparison.methods:
        label, steps = comparison.label(method.name), []
        if method.kind == "solve":
            result = precond.solve(A, b, rtol=1e-6, maxiter=2 * len(b), method="iterative")
            x, steps = result.x, range(result.iterations)
        else:
            M = method.preparation(comparison.rows[0].case)()
            operator = sp.linalg.LinearOperator(A.shape, as_function(M), dtype=float)
            x, _ = cg(A, b, M=operator, rtol=1e-6, callback=steps.append)
        assert int(counts[label]) == len(steps), label
        residual = np.linalg.norm(b - dense @ x) / np.linalg.norm(b)
        assert float(costs[f"{label} residual"]) == pytest.approx(residual, rel=0.06, abs=1e-14), label
        np.testing.assert_allclose(x, np.linalg.solve(dense, b), atol=1e-5)


def test_the_size_of_a_hierarchy_is_that_of_its_saved_matrices(tmp_path):
    A = poisson(40, 40)
    precond.save(tmp_path / "M.npz", precond.MultilevelPreconditioner(A))
    with np.load(tmp_path / "M.npz") as file:
        stored = {name: file[name].size for name in file if name.endswith("_data") or name == "inverse"}
    assert stored.pop("A0_data") == A.nnz
    assert stored["inverse"] > 1
    comparison = compare({"A": A}, ["Multilevel"])
    assert comparison.rows[0].runs["Multilevel"].size == sum(stored.values())
    assert cells(comparison.report.sizes())["Multilevel"] == f"{sum(stored.values()) / A.nnz:.2f}"


@pytest.mark.parametrize("ordering", ["band", "amd", "amf"])
def test_the_size_of_our_own_factorisation_holds_its_cholesky_factor(ordering):
    A = sp.csr_array(sp.block_diag([np.ones((16, 16)) + np.eye(16)] * 4))  # It has no fill in any order.
    M = precond.DirectPreconditioner.of(Factorisation.ordered(check_matrix(A), 1, ordering))
    least = np.count_nonzero(np.linalg.cholesky(A.toarray()))
    assert least <= entries(M) <= (least if ordering == "amd" else A.nnz)  # Panels store some zeros.


def test_times_are_medians_in_ms_and_the_summary_follows_from_them(monkeypatch):
    compare({"A": GRID}, [], {"a": jacobi})  # A run that imports a module would be repeated.
    # Three runs' set-ups and solves, for a and b on A, and then on B.
    clock = iter([0.003, 0.2, 0.001, 0.1, 0.002, 0.6, *[0.0005, 0.0125] * 6, *[0.01, 0.042] * 3])
    monkeypatch.setattr(measure, "timed", lambda function, *given, **more: (function(*given, **more), next(clock)))
    report = compare({"A": GRID, "B": GRID}, [], {"a": jacobi, "b": jacobi}, repeats=3).report
    row = cells(report.costs()[0])
    assert [row[f"{name} {part}"] for name in "ab" for part in ("set-up", "solve")] == ["2.0", "200", "0.50", "12.5"]
    means = [statistics.geometric_mean(ratios) for ratios in ([0.202 / 0.013, 1], [1, 0.052 / 0.013])]
    assert report.summary().body == [[name, "2", "1", f"{mean:.1f}"] for name, mean in zip("ab", means, strict=True)]
    assert report.verdict() == [f"{at} is the fastest, 13.0 ms with its set-up." for at in ("A: b", "B: a")]
    assert "medians of 3 runs" in "".join(report.notes())
    assert "single run" not in "".join(report.notes())


def test_the_time_of_a_failed_run_is_marked(tmp_path):
    def singular(A):
        raise np.linalg.LinAlgError("no pivot")

    own = {"raises": lambda A: 1 / 0, "breaks": singular}
    comparison = compare({"P": poisson(30, 30)}, ["None", "Jacobi", "SM"], own, maxiter=46)
    row = cells(comparison.report.costs()[0]) | cells(comparison.report.costs()[1])
    assert [run.converged for run in comparison.rows[0].runs.values()] == [False, False, True, False, False]
    assert {key for key, cell in row.items() if cell.startswith("(")} == {"None solve", "Jacobi set-up", "Jacobi solve"}
    assert (row["raises residual"], row["breaks residual"], row["breaks solve"]) == ("error", "—", "")
    comparison.save(tmp_path, figures=[])
    assert re.search(r"^P & .* & \([\d.]+\) &", (tmp_path / "table_costs.tex").read_text(), re.MULTILINE)
    for sentence in "in brackets", "— in place of a residual", '"error" means', "breaks on P: breakdown: no pivot":
        assert sentence in comments(tmp_path / "table_costs.tex")


@pytest.mark.parametrize("name", NAMES)
def test_notes_speak_only_of_what_ran(name):
    text = said(compare({"beam": BEAM}, [name], modes=MODES))
    named = {other for other in NAMES if re.search(rf"^{re.escape(LABELS.get(other, other))}[: ]", text, re.MULTILINE)}
    assert named <= {name}
    assert (name in named) >= (name in MEANINGS)
    assert ("given modes on beam" in text) == (name in ("AMG", "Multilevel", "make_preconditioner", "solve"))
    assert ("smoothed aggregation" in text) == (name == "AMG")
    assert "Each time is that of a single run." in text
    assert "multilevel" not in text or name in ("make_preconditioner", "solve")
    assert not re.search("brackets|error|α|†|ranks|medians|split|beforehand|symmetric|1e15", text)


def test_each_tex_file_has_the_notes_of_its_own_table(tmp_path):
    compare({"A": GRID}, ["None", "SM"], maxiter=12).save(tmp_path, figures=[])
    expected = {"table": "no convergence", "table_costs": "in brackets", "table_sizes": "A size counts"}
    for stem, own in expected.items():
        text = comments(tmp_path / f"{stem}.tex")
        assert [sentence for sentence in expected.values() if sentence in text] == [own]
        assert "b = 1; x = 0 at the start, rtol = 1e-06, at most 12 iterations." in text


@pytest.mark.parametrize(
    ("rhs", "sentence"),
    [
        ({}, "b = 1;"),
        ({"beam": np.ones(200)}, "b = 1;"),
        ({"beam": np.arange(200.0)}, "b as given on The beam, and b = 1 on the rest;"),
        ({"beam": np.arange(200.0), "P": np.arange(144.0)}, "b as given;"),
    ],
)
def test_the_notes_say_where_b_was_given(rhs, sentence):
    assert said(compare({"P": GRID, "beam": BEAM}, ["SM"], rhs=rhs, labels={"beam": "The beam"})).startswith(sentence)


def test_the_notes_name_who_had_the_modes():
    own = {"takes": lambda A, B=None: jacobi(A), "ignores": jacobi}
    text = said(compare({"P": GRID, "beam": BEAM}, ["SM"], own, modes={"beam": MODES}))
    assert re.findall(".* modes .*", text) == ["takes had the given modes on beam."]


def test_the_notes_say_what_was_chosen():
    matrices = {"chain": poisson(500), "heavy": poisson(30, 30, 30) + 100 * sp.eye_array(27000)}
    kinds = [type(precond.make_preconditioner(A)).__name__ for A in matrices.values()]
    assert kinds == ["DirectPreconditioner", "JacobiPreconditioner"]
    text = said(compare(matrices, ["make_preconditioner"], kappa=False))
    assert "make_preconditioner took direct on chain; jacobi on heavy." in text
    phases = sp.diags_array(np.exp(1j * np.arange(144)))
    text = said(compare({"real": GRID, "complex": phases @ GRID @ phases.conj()}, ["Direct"]))
    assert "Direct took rslab on real; SuperLU on complex." in text


def test_a_verdict_names_what_favoured_the_winner():
    ready = compare({"A": GRID}, [], {"ready": splu(GRID.tocsc())})
    assert ready.report.verdict()[0].endswith("ms without its set-up.")
    split = compare({"A": GRID}, ["SM"], stop="split")
    assert split.report.verdict()[0].endswith("stopped on the split system's residual.")
    assert "SM stops on the split system's residual" in said(split)
    assert "split" not in said(compare({"A": GRID}, ["FSAI"], stop="split"))


def test_the_notes_on_kappa_follow_its_column(monkeypatch):
    singular = compare({"A": GRID - sp.diags_array(GRID.sum(axis=1))}, ["None"], maxiter=2)
    assert "singular to rounding" in said(singular)
    assert "κ" not in compare({"A": GRID}, ["None"], kappa=False).report.text()
    monkeypatch.setattr(runs, "condition_number", lambda A: np.nan)
    blank = compare({"A": GRID}, ["None"])
    assert cells(blank.report.iterations())["κ"] == ""
    assert "κ is blank" in said(blank)


def test_an_empty_row_that_was_filled_is_noted():
    A, b = sp.block_diag([GRID, [[0.0]]]), np.append(np.ones(144), 0)
    assert "The empty rows of A were given a diagonal entry" in said(compare({"A": A}, ["None"], rhs=b))
    assert "empty" not in said(compare({"A": GRID}, ["None"]))


def test_ranks_are_named_only_for_methods_that_use_them():
    assert "ranks" not in said(replace(compare({"A": GRID}, ["Jacobi", "Multilevel"]), ranks=2))
    assert "The K of SM and FSAI was computed on 2" in said(
        replace(compare({"A": GRID}, ["SM", "IC", "FSAI"]), ranks=2)
    )


def test_a_formula_in_a_label_stays_one_in_the_notes_and_other_dollars_stay_text():
    labels = {"SM": Math("$K K^H$")}
    assert "- $K K^H$: the submatrix method" in compare({"A": GRID}, ["SM"], labels=labels).report.markdown()
    assert r"- \$a\$: \$K K^H\$ is the" in compare({"$a$": GRID}, ["SM"], labels=labels).report.markdown()


def test_an_unsymmetric_m_is_named_whether_or_not_cg_converges():
    own = {"GS": forward_gauss_seidel, "ILUT": lambda A: spilu(A.tocsc(), drop_tol=1e-2), "fine": jacobi}
    own["single"] = lambda A: np.linalg.inv(A.toarray().astype(np.float32))
    comparison = compare({"P": poisson(30, 30)}, [], own)
    found = comparison.rows[0].runs
    assert found["GS"].reason == "reached the iteration limit; M is not symmetric, as CG needs it to be"
    assert re.findall("(.*) on P: M is not symmetric", said(comparison)) == ["GS", "ILUT"]


@pytest.mark.parametrize("size", [1e-4, 1e-2, 1])
@pytest.mark.parametrize("kind", [1, 1j])
def test_the_asymmetry_is_that_of_the_dense_matrix_in_any_units(size, kind):
    M = np.eye(144) + size * kind * np.eye(144, k=1)
    units = np.geomspace(1, 1e8, 144)
    estimate = asymmetry(sp.diags_array(units**2, dtype=M.dtype).tocsr(), M / np.outer(units, units))
    assert 0.5 < estimate / (np.linalg.norm(M - M.conj().T) / np.linalg.norm(M)) < 2


def test_an_exception_in_an_own_method_has_its_file_and_line():
    def helper(r):
        return r[10**6]

    def in_scipy(A):
        return splu(A[:, 1:].tocsc())

    own = {"nested": lambda A: lambda r: helper(r), "scipy": in_scipy, "no M": lambda A: "text"}
    reasons = {name: run.reason for _, name, run in compare({"P": GRID}, [], own).runs()}
    for name, function in ("nested", helper), ("scipy", in_scipy):
        line = function.__code__.co_firstlineno + 1
        assert reasons[name].endswith(f" (test_report.py, line {line}, in {function.__name__})")
    assert "line " not in reasons["no M"]
