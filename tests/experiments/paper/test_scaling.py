import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from experiments import growth, imbalance, phases, strong_scaling
from experiments.benchmarks import scaling_case
from experiments.harness.launcher import find_mpiexec
from experiments.matrices.generators import balanced, unbalanced
from experiments.paper import timed
from experiments.paper.costs import Costs, loads, measure_costs
from precond import inverse_root
from precond.toolkit import SCHEDULES
from tests.experiments.paper.runs import run

needs_mpi = pytest.mark.skipif(find_mpiexec() is None, reason="no mpiexec: install the extra `mpi`")
SERIES = "--fixed 300 600 --falling 100 --repeats 1"


@needs_mpi
@pytest.mark.slow
def test_strong_scaling_runs_threads_ranks_and_the_dense_inverse(tmp_path):
    data = run(strong_scaling, tmp_path, "--size 300 --density 0.1 --cores 2 --repeats 1")
    assert list(data.method) == ["threads", "ranks", "threads", "ranks", "dense"]
    assert (data.communication[data.method == "ranks"] > 0).all()
    assert (data.seconds > 0).all()


def test_without_mpiexec_no_rank_is_reported(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr("shutil.which", lambda *_, **__: None)
    data = run(strong_scaling, tmp_path, "--size 200 --cores 1 2 --repeats 1 --dense-up-to 100")
    assert set(data.method) == {"threads", "dense, extrapolated from n = 100"}
    assert "no mpiexec" in " ".join(capsys.readouterr().err.split())
    data = run(phases, tmp_path, SERIES)
    assert set(data.ranks) == {1}
    assert data.communication.isna().all()
    assert "no mpiexec" in " ".join(capsys.readouterr().err.split())


@pytest.mark.parametrize(
    ("script", "words"), [("echo no slots >&2; exit 3", "code 3: no slots"), ('shift 2; exec "$@"', "a world of 1")]
)
@needs_mpi
def test_a_launcher_that_fails_or_starts_one_rank_is_reported(script, words, tmp_path, monkeypatch):
    launcher = tmp_path / "mpiexec"
    launcher.write_text(f"#!/bin/sh\n{script}\n")
    launcher.chmod(0o755)
    monkeypatch.setattr("shutil.which", lambda *_, **__: str(launcher))
    with pytest.raises(ChildProcessError, match=words):
        timed.on_ranks(balanced(20, 0.2, 2), 2, 1)


@needs_mpi
@pytest.mark.slow
def test_phases_fit_in_the_wall_time(tmp_path):
    data = run(phases, tmp_path, "--fixed 500 --falling 300 --repeats 1 --ranks 2")
    assert (data[["communication", "gather", "dense", "other"]] > 0).all(axis=None)


def test_growth_follows_both_series(tmp_path):
    data = run(growth, tmp_path, "--fixed 300 600 --falling 100 1024 --repeats 1 --dense-up-to 300").set_index("n")
    assert data.density.to_dict() == {100: 1, 300: 0.01, 600: 0.01, 1024: 0.16}
    assert set(data.dense_seconds.dropna().index) == {100, 300}


def test_growth_exponents_stay_within_a_series():
    n = np.array([1024, 2048, 2048, 8192])
    series = ["falling", "fixed", "falling", "fixed"]
    data = pd.DataFrame({"series": series, "n": n, "density": 0.1, "threads": 1, "seconds": n ** [1, 3, 1, 3]})
    table = growth.summarise(data)
    assert table.exponent.tolist() == pytest.approx([np.nan, 3, np.nan, 1], nan_ok=True)
    assert table.paper_seconds.tolist() == [0.001, 0.014, 0.009, 0.015]


@pytest.mark.parametrize("schedule", SCHEDULES)
@given(seconds=st.lists(st.floats(0.01, 100), min_size=1, max_size=200), ranks=st.integers(1, 300))
def test_a_projection_loses_no_work_and_beats_no_bound(schedule, seconds, ranks):
    projected = loads(schedule, Costs(np.square(seconds), np.array(seconds)), ranks)
    assert len(projected) == ranks
    assert projected.sum() == pytest.approx(sum(seconds))
    assert projected.max() >= max(seconds)


def test_a_projection_divides_by_the_estimate_and_charges_the_measurement():
    seconds = np.array([3.0, 3, 1, 1])
    assert list(loads("contiguous", Costs(seconds, seconds), 2)) == [6, 2]
    assert list(loads("cost", Costs(seconds, seconds), 2)) == [4, 4]
    assert list(loads("dynamic", Costs(np.ones(4), seconds), 2)) == [4, 4]
    assert list(loads("cost", Costs(np.array([9.0, 1, 1, 1]), seconds), 2)) == [3, 5]


def test_every_distinct_submatrix_is_timed():
    A = unbalanced(400, 0.1, 2)
    costs = measure_costs(A, 2)
    assert len(costs.measured) == inverse_root(A, 1, return_info=True)[1].submatrices
    assert (costs.measured > 0).all()


def test_imbalance_is_labelled_a_projection(tmp_path, capsys):
    data = run(imbalance, tmp_path, "--size 400 --density 0.1 --ranks 1 16 1024 --repeats 1")
    assert len(data) == 3 * 3 * 4
    assert data.projected_imbalance[data.ranks == 1].to_numpy() == pytest.approx(1)
    assert (data.projected_imbalance >= data.bound * (1 - 1e-12)).all()
    assert "A projection" in capsys.readouterr().out


def test_the_scaling_case_agrees_with_lapack(tmp_path):
    data = run(scaling_case, tmp_path, "--size 1000 --density 0.12 --sample 16 --repeats 1")
    assert list(data.threads) == [1, 2, 1, 2]
    assert 0 < data.error.max() < 1e-12
    assert list(data.ratio_shared < data.ratio) == [False, False, True, True]


def test_the_scaling_case_fails_on_a_wrong_column_or_a_missed_target(tmp_path, monkeypatch, capsys):
    options = ["--size", "100", "--density", "0.1", "--kinds", "balanced", "--repeats", "1", "-o", str(tmp_path)]
    monkeypatch.setattr(scaling_case, "inverse_root", lambda *a, **k: (1 + 1e-9) * inverse_root(*a, **k))
    monkeypatch.setattr(scaling_case, "TARGET", np.inf)
    assert scaling_case.main([*options, "--check"]) == 1
    said = capsys.readouterr().err
    assert "differs from LAPACK's by 1e-09" in said
    assert "under the target" in said
