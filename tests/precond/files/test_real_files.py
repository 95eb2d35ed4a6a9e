import numpy as np
import pytest
import scipy.io

from precond.errors import FileFormatError
from precond.files import read_matrix, read_vector
from tests.support import formats_folder, matrix_folder, real_matrix

TWINS = {
    "bcsstk01.rb": "HB/bcsstk01",
    "bcsstk01.rsa": "HB/bcsstk01",
    "bcsstk02.rsa": "HB/bcsstk02",
    "MM/Bai/mhd1280b.tar.gz": "Bai/mhd1280b",
    "RB/Bai/mhd1280b.tar.gz": "Bai/mhd1280b",
    "MM/FIDAP/ex3.tar.gz": "FIDAP/ex3",
    "MM/FIDAP/ex5.tar.gz": "FIDAP/ex5",
    "MM/HB/bcsstk27.tar.gz": "HB/bcsstk27",
    "MM/HB/nos5.tar.gz": "HB/nos5",
    "mat/HB/494_bus.mat": "HB/494_bus",
    "mat/HB/bcsstk08.mat": "HB/bcsstk08",
    "mat/Nasa/nasa2146.mat": "Nasa/nasa2146",
    "mat/Cannizzo/sts4098.mat": "Cannizzo/sts4098",
}


@pytest.mark.parametrize(("file", "name"), TWINS.items())
def test_each_format_gives_what_scipy_reads_from_matrix_market(file, name):
    assert (read_matrix(formats_folder() / file) != real_matrix(name)).nnz == 0


def test_every_matrix_of_the_collection():
    paths = list(matrix_folder().glob("*/*.mtx.gz"))
    assert paths
    for path in paths:
        A, expected = read_matrix(path), scipy.io.mmread(path, spmatrix=False).tocsr()
        assert (A.nnz, (expected != A).nnz) == (expected.nnz, 0), path


@pytest.mark.parametrize(
    ("file", "n", "stored", "last"), [("west0479.rb", 479, 1910, 0.07148988), ("RB/HB/west0067.tar.gz", 67, 294, 1)]
)
def test_unsymmetric_matrices(file, n, stored, last):
    A = read_matrix(formats_folder() / file)
    assert (A.shape, A.nnz, A.tocsc().data[-1]) == ((n, n), stored, last)
    assert (A != A.T).nnz


def test_a_pattern_is_refused():
    with pytest.raises(FileFormatError, match="no values"):
        read_matrix(formats_folder() / "lap_25.rb")


def test_the_right_hand_side_of_a_problem():
    path = formats_folder() / "mat/Cannizzo/sts4098.mat"
    expected = scipy.io.loadmat(path, spmatrix=False)["Problem"]["b"][0, 0].toarray()
    assert expected.any()
    assert np.array_equal(read_vector(path), expected.ravel())
