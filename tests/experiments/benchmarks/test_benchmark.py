import shutil

import numpy as np
import pandas as pd
import pytest

import precond
from experiments import benchmark
from experiments.benchmarks import accuracy, page
from experiments.benchmarks.race.contenders import PEERS
from experiments.benchmarks.race.log import log_in
from experiments.benchmarks.race.processes import Processes
from experiments.benchmarks.report import Finding, Report, Settings
from experiments.benchmarks.systems import estimation
from tests.support import matrix_folder


@pytest.fixture(scope="module")
def output(tmp_path_factory):
    """One folder, so that the sections share their runs."""
    return tmp_path_factory.mktemp("benchmark")


@pytest.fixture
def manual(tmp_path, monkeypatch):
    for name in "PAGE", "README":
        monkeypatch.setattr(page, name, tmp_path / shutil.copy(getattr(page, name), tmp_path))


@pytest.fixture
def one_peer(monkeypatch):
    """Each further peer would cost a process. test_race.py has them all."""
    has = Processes.has
    monkeypatch.setattr(
        Processes, "has", lambda self, name: (name == "Jacobi" or name not in PEERS) and has(self, name)
    )


@pytest.mark.slow
@pytest.mark.usefixtures("one_peer")
@pytest.mark.parametrize("section", [name for name in benchmark.PUBLISHED if name not in ("start", "further")])
def test_a_section_runs_and_writes_its_table(section, output, capsys):
    before = page.PAGE.read_text()
    arguments = ["--quick", "--offline", "--matrices", str(matrix_folder()), "--output", str(output)]
    assert benchmark.main([section, *arguments]) == 0
    assert not pd.read_csv(output / f"{section}.csv").empty
    assert all("; met)" in line for line in capsys.readouterr().out.splitlines() if "false claims" in line)
    assert page.PAGE.read_text() == before


@pytest.mark.usefixtures("manual")
def test_the_race_writes_the_page_the_picture_and_the_readme(tmp_path, monkeypatch):
    def run(self, name, task):
        return {"outcome": "solved"} | ({"seconds": 1, "cold": 2} if name == "solve" else {"seconds": 2, "cold": 3})

    monkeypatch.setattr(Processes, "has", lambda self, name: True)
    monkeypatch.setattr(Processes, "run", run)
    monkeypatch.setattr(Settings, "applications", lambda self: ["reservoir_tiny", "topology_tiny"])
    log_in.cache_clear()
    assert benchmark.main(["applications", "--output", str(tmp_path / "results")]) == 0
    for written in page.PAGE, page.README:
        text = " ".join(written.read_text().split())
        assert "On 2 application systems, `solve` in a new process, import included, is **1.50 times**" in text
        assert "Warm, it is **2.00 times**" in text
    assert "<svg" in (tmp_path / "pictures/applications.svg").read_text()


@pytest.mark.usefixtures("manual")
@pytest.mark.parametrize("section", benchmark.PUBLISHED)
def test_a_section_replaces_its_own_region_alone(section, tmp_path, monkeypatch):
    before = page.PAGE.read_text()
    monkeypatch.setitem(benchmark.SECTIONS, section, lambda _: Report(pd.DataFrame({"a": [1]}), [], r"New \1 text."))
    assert benchmark.main([section, "--output", str(tmp_path)]) == 0
    head, rest = page.PAGE.read_text().split(f"<!-- begin {section} -->\n\nNew \\1 text.")
    assert before.startswith(head)
    assert before.endswith(rest[rest.index(f"<!-- end {section} -->") :])


@pytest.mark.usefixtures("manual")
def test_a_missing_region_is_an_error():
    with pytest.raises(precond.InputError, match="exactly one region"):
        page.write_region("absent", "text", page.PAGE)


def test_missing_matrices_give_no_mean(tmp_path, monkeypatch, capsys):
    monkeypatch.setenv("PRECOND_CACHE", str(tmp_path))
    assert benchmark.main(["setup", "--offline", "--matrices", str(tmp_path), "--output", str(tmp_path)]) == 2
    assert "was not measured" in capsys.readouterr().err


def test_the_truth_is_better_than_a_direct_solve():
    pytest.importorskip("rslab")
    A = estimation.whittaker(300, 1e8).A.tocsr()
    A.data = np.ceil(A.data)
    x = np.arange(300.0) % 7  # Whole numbers make b exact.
    error = abs(accuracy.true_solution(A, A @ x, 1) - x).max()
    assert error < abs(np.linalg.solve(A.toarray(), A @ x) - x).max() / 30


@pytest.mark.parametrize(
    ("finding", "met"), [((1.9, 2), False), ((2, 2), True), ((1, None, 0), False), ((np.nan, 2), False)]
)
def test_a_missed_target_is_said(finding, met):
    assert ("MISSED" not in str(Finding("ratio", *finding))) == met


@pytest.mark.parametrize(("value", "text"), [(0.0213, "0.021"), (0.5, "0.50"), (1.254, "1.25"), (1234.5, "1,234")])
def test_a_figure_has_few_digits(value, text):
    assert page.figure(value) == text
