import re

import pytest

from experiments import calibrate
from precond.toolkit import RATES
from tests.support import matrix_folder


@pytest.mark.slow
def test_every_rate_is_fitted(capsys):
    pytest.importorskip("rslab")
    assert (
        calibrate.main(["bcsstk09", "nasa2146", "--matrices", str(matrix_folder()), "--offline", "--grids", "0"]) == 0
    )
    fitted = dict(re.findall(r"^(\w+) .* fitted \((.*)\)", capsys.readouterr().out, re.MULTILINE))
    # The iteration's time is a difference, which noise can swallow.
    assert set(RATES) - {"iteration"} <= set(fitted)
    for name, shown in fitted.items():
        rates = list(map(float, shown.split(",")))
        assert len(rates) == len(RATES[name].rates)
        assert min(rates) >= 0 < max(rates)
