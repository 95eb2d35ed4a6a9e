import pandas as pd
import pytest

from experiments.benchmarks import reading
from tests.support import matrix_folder


def test_each_file_is_timed_plain_and_gzipped(tmp_path):
    options = ["--matrices", str(matrix_folder()), "--side", "5", "--repeats", "1", "--output", str(tmp_path)]
    assert reading.main(["HB/nos5", *options]) == 0
    table = pd.read_csv(tmp_path / "reading.csv")
    assert table["entries"].tolist() == [5172] * 2 + [105] * 4
    assert table["ratio"].tolist() == pytest.approx((table["read_matrix (ms)"] / table["mmread (ms)"]).tolist())
