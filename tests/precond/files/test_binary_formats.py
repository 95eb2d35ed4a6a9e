import io
import pickle
import tarfile
import zipfile
from pathlib import Path

import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp

from precond.errors import FileFormatError
from precond.files import read_matrix, read_vector

DENSE = np.array([[4.0, -1, 0, 0], [0, 5, 0, 2], [0, 0, 6, 0], [3, 0, 0, 7]])
SPARSE = sp.csc_array(DENSE)


def written(write, *arguments, **options):
    stream = io.BytesIO()
    write(stream, *arguments, **options)
    return stream.getvalue()


def tar(stream, members):
    with tarfile.open(fileobj=stream, mode="w:gz") as archive:
        for name, data in members.items():
            member = tarfile.TarInfo(name)
            member.size = len(data)
            archive.addfile(member, io.BytesIO(data))


def zipped(stream, members):
    with zipfile.ZipFile(stream, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, data in members.items():
            archive.writestr(name, data)


MATRIX, VECTOR = written(scipy.io.mmwrite, SPARSE), written(scipy.io.mmwrite, DENSE[:, :1])
PARTS = {"format": "csc", "shape": (4, 4), "data": SPARSE.data, "indices": SPARSE.indices, "indptr": SPARSE.indptr}


@pytest.mark.parametrize("dtype", ["f8", "f4", "c16", "c8", "i4"])
@pytest.mark.parametrize("layout", ["csr", "csc", "coo", "dia", "bsr"])
def test_sparse_npz(saved, layout, dtype):
    A = (SPARSE * (1 + 2j if "c" in dtype else 1)).astype(dtype)
    stored = A.tobsr((2, 1)) if layout == "bsr" else A.asformat(layout)
    read = read_matrix(saved(written(sp.save_npz, stored)))
    assert np.array_equal(read.toarray(), A.toarray())
    assert read.dtype == dtype.replace("i4", "f8")


@pytest.mark.parametrize("A", [DENSE, np.asfortranarray(DENSE), DENSE.astype(">f8"), DENSE.astype("f2")])
def test_dense_arrays(saved, A):
    for content in (written(np.save, A), written(np.savez_compressed, K=A, f=A[0], n=4)):
        assert np.array_equal(read_matrix(saved(content)).toarray(), DENSE)


@pytest.mark.parametrize("compressed", [False, True])
@pytest.mark.parametrize("A", [SPARSE, SPARSE * 1j, DENSE, DENSE.astype("c8") * 1j, DENSE.astype("i2")])
def test_the_one_matrix_in_a_matlab_file(saved, A, compressed):
    variables = {"note": "text", "n": 4, "model": {"parts": np.array([{"K": A}, "x"], object), "f": DENSE[0]}}
    path = saved(written(scipy.io.savemat, variables, do_compression=compressed))
    assert (read_matrix(path) != sp.csr_array(A)).nnz == 0
    assert read_vector(path).tolist() == DENSE[0].tolist()


def test_files_that_matlab_wrote_are_read_as_scipy_reads_them():
    folder, compared = Path(scipy.io.__file__).parent / "matlab/tests/data", 0
    if not folder.is_dir():
        pytest.skip("this SciPy was installed without its sample files")
    for kind in ("sparse", "sparsecomplex", "sparsefloat", "matrix", "complex", "double", "minus"):
        for path in folder.glob(f"test{kind}_[67]*.mat"):
            if "hdf5" not in path.name:
                expected = scipy.io.loadmat(path, spmatrix=False)[f"test{kind}"]
                expected = expected.toarray() if sp.issparse(expected) else expected
                assert np.array_equal(read_matrix(path).toarray(), expected), path
                compared += 1
    assert compared > 20


@pytest.mark.parametrize(
    ("content", "name"),
    [
        (written(scipy.io.savemat, {"K": SPARSE, "M": 2 * DENSE}), "K"),
        (written(scipy.io.savemat, {"Problem": {"A": SPARSE}, "M": 2 * DENSE}), "Problem.A"),
        (written(np.savez, K=DENSE, M=2 * DENSE), "K"),
        (written(tar, {"x/K.mtx": MATRIX, "x/M.mtx": MATRIX}), "x/K.mtx"),
    ],
    ids=["mat", "mat with a problem", "npz", "tar"],
)
def test_several_matrices_are_listed_and_can_be_named(saved, content, name):
    with pytest.raises(FileFormatError, match=f"candidates.*'{name}', '.*M.*name="):
        read_matrix(saved(content))
    assert np.array_equal(read_matrix(saved(content), name=name).toarray(), DENSE)
    with pytest.raises(FileFormatError, match=f"no 'absent'.*{name}"):
        read_matrix(saved(content), name="absent")


@pytest.mark.parametrize("pack", [tar, zipped])
def test_the_collections_archive_gives_the_matrix_and_its_right_hand_side(saved, pack):
    members = {"m/m_b.mtx": VECTOR, "m/._m.mtx": b"\0", "m/m.mtx": MATRIX, "m/m_coord.mtx": VECTOR, "m/m.txt": b"hi"}
    path = saved(written(pack, members))
    assert np.array_equal(read_matrix(path).toarray(), DENSE)
    assert np.array_equal(read_vector(path), DENSE[:, 0])


REFUSED = {
    "climbing name": (written(tar, {"m/m.mtx": MATRIX, "../x": b""}), "points outside"),
    "absolute name": (written(zipped, {"/m.mtx": MATRIX}), "points outside"),
    "only a right-hand side": (written(tar, {"m/m_b.mtx": VECTOR}), "no matrix"),
    "damaged member": (written(tar, {"m/m.mtx": MATRIX[:-6], "m/m_b.mtx": VECTOR}), "member 'm/m.mtx': line"),
    "cut archive": (written(tar, {"m/m.mtx": MATRIX})[:-20], "truncated"),
    "pickle": (pickle.dumps(SPARSE), "pickle"),
    "pickle in npy": (written(np.save, SPARSE), "pickled.*save_npz"),
    "pickle in npz": (written(np.savez, A=SPARSE), "pickled.*save_npz"),
    "cut npy": (written(np.save, DENSE)[:-8], "truncated"),
    "two arrays in one npy": (written(np.save, DENSE) * 2, "several arrays"),
    "text in npy": (written(np.save, DENSE.astype(str)), "not numbers"),
    "three dimensions": (written(np.save, np.ones((2, 2, 2))), "two dimensions"),
    "NaN": (written(np.save, np.where(DENSE == 2, np.nan, DENSE)), r"\(2, 4\).*nan"),
    "mask": (written(sp.save_npz, SPARSE != 0), "no values"),
    "logical": (written(scipy.io.savemat, {"A": DENSE != 0}), "no values"),
    "index outside": (written(np.savez, **PARTS | {"indices": SPARSE.indices + 1}), "row index 4"),
    "fractional indices": (written(np.savez, **PARTS | {"indices": SPARSE.indices / 2}), "integers"),
    "pointers fall": (written(np.savez, **PARTS | {"indptr": [0, 5, 2, 6, 7]}), "pointers"),
    "pointers end early": (written(np.savez, **PARTS | {"indptr": [0, 2, 4, 5, 6]}), "pointers"),
    "rows or columns": (written(np.savez, data=SPARSE.data, indptr=SPARSE.indptr), "save_npz"),
    "no matrix": (written(scipy.io.savemat, {"b": DENSE[0], "n": 4}), "no matrix.*'b', 'n'"),
    "cut mat": (written(scipy.io.savemat, {"A": SPARSE})[:-8], "truncated"),
    "v7.3": (b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM", "v7.3.*truncated"),
    "v4": (written(scipy.io.savemat, {"A": DENSE}, format="4"), "v4.*-v7"),
    "workbook": (written(zipped, {"[Content_Types].xml": b"<a/>"}), "CSV"),
}


@pytest.mark.parametrize(("content", "message"), REFUSED.values(), ids=REFUSED)
def test_errors(saved, tmp_path, content, message):
    with pytest.raises(FileFormatError, match=message):
        read_matrix(saved(content))
    assert [path.name for path in tmp_path.iterdir()] == ["file"]
