import numpy as np
import pandas as pd
import pytest

from experiments import benchmark
from experiments.benchmarks import peers, solving
from experiments.benchmarks.report import Finding, Settings
from experiments.matrices.problems import elasticity, poisson
from tests.support import matrix_folder


def test_the_sections_run_and_write_their_tables(tmp_path, capsys):
    sections = [name for name in benchmark.SECTIONS if name not in ("start", "solve-random")]
    arguments = ["--quick", "--offline", "--matrices", str(matrix_folder()), "--output", str(tmp_path)]
    assert benchmark.main([*sections, *arguments]) == 0
    assert sorted(path.stem for path in tmp_path.iterdir()) == sorted(sections)
    table = pd.read_csv(tmp_path / "solve.csv")
    assert np.allclose(table.ratio, table[list(peers.PYTHON_PEERS)].min(axis=1) / table.ours)
    assert "false claims of convergence: 0 (target: at most 0; met)" in capsys.readouterr().out


def test_missing_matrices_give_no_mean(tmp_path, monkeypatch, capsys):
    monkeypatch.setenv("PRECOND_CACHE", str(tmp_path))
    assert benchmark.main(["setup", "--offline", "--matrices", str(tmp_path), "--output", str(tmp_path)]) == 2
    assert "was not measured" in capsys.readouterr().err


def test_a_peer_with_a_wrong_answer_gets_no_time():
    A, b = poisson(20), np.ones(20)
    assert np.isnan(solving._time_peer(lambda rtol, watch: b, A, b, np.inf, Settings()))
    assert solving._time_peer(peers.PYTHON_PEERS["Jacobi"](A, b, None), A, b, np.inf, Settings()) > 0


@pytest.mark.parametrize(
    ("finding", "met"), [((1.9, 2), False), ((2, 2), True), ((1, None, 0), False), ((np.nan, 2), False)]
)
def test_a_missed_target_is_said(finding, met):
    assert ("MISSED" not in str(Finding("ratio", *finding))) == met


def test_the_beams_modes_are_rigid_away_from_the_clamp():
    A, modes = elasticity(2)
    assert np.linalg.matrix_rank(modes) == 6
    assert np.count_nonzero(abs(A @ modes).max(axis=1) > 1e-12) <= 3 * 9
