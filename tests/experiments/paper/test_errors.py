import numpy as np
import pytest

from experiments import error_condition, error_size, overview, positive_roots
from experiments.matrices.generators import KINDS
from precond.reference import submatrix_function
from tests.experiments.paper.runs import run


def dense_residual(row, sign):
    A = KINDS[row.kind](row.n, row.density, row.condition, row.seed)
    X = submatrix_function(A, lambda x: x ** (sign / row.p)).toarray()
    product = np.linalg.matrix_power(X, row.p) @ np.linalg.matrix_power(A.toarray(), -sign)
    return np.linalg.norm(product - np.eye(row.n), 2)


@pytest.mark.parametrize(
    ("module", "sign", "curves"), [(error_condition, -1, 4), (error_size, -1, 3), (positive_roots, 1, 3)]
)
def test_residuals_are_those_of_dense_arithmetic(module, sign, curves, tmp_path):
    data = run(module, tmp_path, "--sizes 40 90 --matrices 1 --seed 3 --densities 0.1")
    assert len(data) == 2 * 2 * curves
    assert set(data.seed) == {3}
    for row in data[data.kind == "balanced"].itertuples():
        assert row.residual == pytest.approx(dense_residual(row, sign), rel=0.01)
    assert data.residual[data.kind == "unbalanced"].max() < 1e-9


def test_a_second_run_gives_the_same_files(tmp_path):
    for name in "ab":
        run(error_size, tmp_path / name, "--sizes 250 --matrices 2 --roots 2 --densities 0.02 0.05")
    for name in ("error_size.csv", "error_size.pdf"):
        assert (tmp_path / "a" / name).read_bytes() == (tmp_path / "b" / name).read_bytes()


def test_the_overview_draws_the_column_that_the_library_computes(tmp_path):
    data = run(overview, tmp_path)
    column = overview.summarise(data)
    assert len(column) > 1
    assert column.X.to_numpy() == pytest.approx(column.inverse.to_numpy(), rel=1e-12)
    assert (data.step == "submatrix").sum() == len(column) ** 2
