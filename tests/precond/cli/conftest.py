import pytest
import scipy.io
import scipy.sparse as sp


@pytest.fixture
def A(tmp_path, monkeypatch):
    """A grid's matrix, saved as A.mtx in the working folder."""
    line = sp.diags_array([-1.0, 2.1, -1.0], offsets=[-1, 0, 1], shape=(12, 12))
    matrix = sp.kronsum(line, line, format="csr")
    monkeypatch.chdir(tmp_path)
    scipy.io.mmwrite("A.mtx", matrix, symmetry="symmetric")
    return matrix
