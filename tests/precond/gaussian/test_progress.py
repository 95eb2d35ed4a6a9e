"""The progress bars of the Gaussian functions."""

from functools import partial

import numpy as np
import pytest

from precond import NotPositiveDefiniteError, inverse_factor, logdet, sample, selected_inverse
from tests.cases import poisson

CALLS = {
    "inverse_factor": lambda A, **options: inverse_factor(A, **options) @ np.ones(A.shape[0]),
    "sample": partial(sample, size=20, rng=0),
    "logdet": lambda A, **options: logdet(A, 1.0, rng=0, **options).value,
    "selected_inverse": lambda A, **options: selected_inverse(A, rng=0, **options).diagonal,
}


@pytest.mark.parametrize(
    ("name", "method", "phases"),
    [
        ("inverse_factor", "direct", ["factorising: 100%"]),
        ("inverse_factor", "iterative", ["Lanczos's process: "]),
        ("sample", "direct", ["factorising: 100%", "drawing: 100%", "20/20"]),
        ("sample", "iterative", ["Lanczos's process: ", "drawing: 100%"]),
        ("logdet", "direct", ["factorising: 100%"]),
        ("logdet", "iterative", ["Lanczos's process: "]),
        ("selected_inverse", "direct", ["factorising: 100%", "inverting: 100%", "900/900"]),
        ("selected_inverse", "iterative", ["submatrix inverse: 100%", "its covariances: 100%", "correcting: 100%"]),
    ],
)
def test_a_bar_counts_each_phase_to_its_end_and_changes_no_result(name, method, phases, capsys):
    quiet = CALLS[name](A := poisson(30, 30), method=method)
    assert capsys.readouterr() == ("", "")
    assert np.array_equal(CALLS[name](A, method=method, progress=True), quiet)
    printed, shown = capsys.readouterr()
    assert not printed
    assert all(phase in shown for phase in phases)
    assert " 0 steps" not in shown.split("\n")[0].split("\r")[-1]


def test_an_error_ends_the_bars_line(capsys):
    with pytest.raises(NotPositiveDefiniteError) as kept:  # Its traceback keeps the bar alive.
        logdet([[1.0, 2.0], [2.0, 1.0]], progress=True)
    assert capsys.readouterr().err.endswith("\n"), kept
