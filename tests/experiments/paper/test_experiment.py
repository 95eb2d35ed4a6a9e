import subprocess
import sys

import pandas as pd
import pytest

from experiments import error_size
from experiments.harness import command
from experiments.paper.experiment import Parser
from experiments.paper.published import published
from tests.experiments.paper.runs import run
from tests.support import ROOT, mpiexec


def test_large_changes_only_the_options_that_are_not_given():
    parser = Parser("sample", None)
    parser.option("--sizes", command.order, [4], "", [8, 16])
    parser.option("--repeats", command.count, 1, "", 5)
    assert parser.options([]).sizes == [4]
    options = parser.options(["--large", "--sizes", "9", "3", "9"])
    assert (options.sizes, options.repeats) == ([3, 9], 5)


@pytest.mark.parametrize("options", ["--sizes 1", "--sizes ten", "--densities 5", "--conditions nan", "--seed -1"])
def test_a_bad_number_is_refused_before_any_work(options, tmp_path, capsys):
    assert error_size.main([*options.split(), "-o", str(tmp_path / "new")]) == 2
    assert f"argument {options.split()[0]}" in capsys.readouterr().err
    assert not (tmp_path / "new").exists()


def test_an_output_that_is_a_file_is_refused_and_kept(tmp_path, capsys):
    (tmp_path / "file").write_text("mine")
    assert error_size.main(["-o", str(tmp_path / "file")]) == 2
    assert "--output" in capsys.readouterr().err
    assert (tmp_path / "file").read_text() == "mine"


def test_a_late_failure_keeps_its_rows_and_the_earlier_run(tmp_path, capsys):
    before = run(error_size, tmp_path, "--sizes 20 --matrices 1")
    assert error_size.main(["--sizes", "30", "100000000", "--matrices", "1", "-o", str(tmp_path)]) == 4
    assert "memory" in capsys.readouterr().err
    assert set(pd.read_csv(tmp_path / "error_size_partial.csv").n) == {30}
    assert pd.read_csv(tmp_path / "error_size.csv").equals(before)


@pytest.mark.slow
def test_runs_as_a_module_but_not_under_mpiexec(tmp_path):
    arguments = ["-m", "experiments.overview", "-o", str(tmp_path)]
    refused = mpiexec(2, *arguments)
    assert refused.returncode == 2
    assert "without mpiexec" in refused.stderr
    subprocess.run([sys.executable, *arguments], cwd=ROOT, capture_output=True, check=True)
    assert (tmp_path / "overview.pdf").is_file()


def test_the_published_tables_agree_with_themselves():
    scaling, energy = published("scaling"), published("energy")
    speedups = scaling.groupby("kind").seconds.transform("first") / scaling.seconds
    assert speedups.to_numpy() == pytest.approx(scaling.speedup.to_numpy(), abs=0.051)
    assert (energy.submatrix / energy.exact - 1).to_numpy() == pytest.approx(energy.error.to_numpy(), rel=0.2)
    falling = published("growth").query("series == 'falling'")
    assert (falling.density * falling.n).to_numpy() == pytest.approx(0.16 * 1024, rel=0.05)
