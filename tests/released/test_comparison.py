"""Programs and pickles from the releases whose comparison lay in `experiments`."""

import importlib
import pickle
from pathlib import Path

import pytest

import precond

# The modules of commit 91f0862, by folder.
MODULES = {
    "comparison": (
        "anatomy cases command display drift ilu kernels measure methods pcg peers plots published ranks "
        "report runs sizes spectrum styles "
    ),
    "harness": "command faults figures installed latex launcher layout markup tables timing",
    "matrices": "collection download generators problems standins",
}


@pytest.mark.parametrize("path", [f"{folder}.{name}" for folder, names in MODULES.items() for name in names.split()])
def test_a_module_is_still_found(path):
    assert importlib.import_module(f"experiments.{path}").__doc__


def test_the_documented_program_runs(tmp_path):
    from experiments.comparison import anatomy, plots
    from experiments.comparison.display import Math
    from experiments.comparison.report import Report
    from experiments.comparison.runs import compare
    from experiments.harness import figures

    assert (compare, Math, anatomy.spectra) == (precond.compare, precond.Math, precond.plots.spectra)
    comparison = compare([{"A": [[2.0, 1], [1, 3]]}], ["None", "AMG-FSAI", "Auto PCG"], labels={"A": Math("$A$")})
    assert list(comparison.row("A").runs) == ["None", "AMG-FSAI", "Auto PCG"]
    assert len(Report(comparison).save(tmp_path, width="column")) == 5
    assert figures.save(plots.convergence(comparison, against="time"), tmp_path / "f.pdf").stat().st_size


@pytest.mark.parametrize("commit", ["967eed1", "91f0862"])
def test_a_pickled_comparison_gives_its_tables_and_figures(commit, tmp_path):
    """It is of tridiag(−1, 2.5, −1) of order 30, with stop="split". Before these commits, none could be pickled."""
    old = pickle.loads((Path(__file__).with_name("stored") / f"comparison-{commit}.pickle").read_bytes())
    new = precond.compare({"chain": old.rows[0].case.A}, old.names, stop="split")
    stored, fresh = (list(map(str, each.report.iterations().body[0])) for each in (old, new))
    assert stored == [*fresh[:-1], {"967eed1": "3", "91f0862": "15"}[commit]]  # The last is the count of `solve`.
    assert old.row("chain").runs["FSAI"].converged
    assert [file.name for file in old.save(tmp_path / "old")] == [file.name for file in new.save(tmp_path / "new")]
