import pytest

from experiments import calibrate
from experiments.benchmarks import calibration
from precond.toolkit import COST_MODELS
from tests.support import ROOT, matrix_folder

STORED = calibration.load(ROOT / "data" / "calibration.jsonl")


@pytest.mark.parametrize("name", COST_MODELS)
def test_the_shipped_rates_forecast_the_stored_times(name):
    fit = calibration.fit(STORED)[name]
    assert 2 / 3 < fit.present_bias < 3 / 2
    assert fit.present_misfit < 1.3 * fit.misfit


def test_known_rates_are_recovered_on_a_machine_of_any_speed():
    exact = [(name, counts, 7e-9 * COST_MODELS[name](*counts)) for name, counts, _ in STORED if name.endswith("factor")]
    for name, fit in calibration.fit(exact).items():
        assert fit.coefficients == pytest.approx(COST_MODELS[name].coefficients, rel=1e-6, abs=1e-4)


def test_every_formula_is_measured(tmp_path):
    pytest.importorskip("rslab")
    options = ["--matrices", str(matrix_folder()), "--offline", "--grids", "0", "--times", str(tmp_path / "times")]
    assert calibrate.main(["bcsstk09", "--measure", *options]) == 0
    # The iteration's time is a difference, which noise can swallow.
    assert {name for name, *_ in calibration.load(tmp_path / "times")} | {"iteration"} == set(COST_MODELS)


def test_it_reads_the_shipped_times_from_any_folder(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert calibrate.main([]) == 0
    assert [line.split()[0] for line in capsys.readouterr().out.splitlines()] == list(calibration.fit(STORED))


def test_named_matrices_are_timed_from_any_folder_and_nothing_is_written(tmp_path, monkeypatch, capsys):
    options = ["--matrices", str(matrix_folder().resolve()), "--offline", "--grids", "0"]
    monkeypatch.chdir(tmp_path)
    calibrate.main([])
    stored = capsys.readouterr().out
    assert calibrate.main(["bcsstk09", *options]) == 0
    measured = capsys.readouterr().out
    assert "band_factor" in measured
    assert measured != stored
    assert not list(tmp_path.iterdir())
    assert calibrate.main(["no_such_matrix", *options]) == 2
