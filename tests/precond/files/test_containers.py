"""Files that hold several named things: PETSc's binary, MATLAB v7.3, Octave's text and workbooks."""

import io
import sys
import zipfile
from pathlib import Path

import h5py
import numpy as np
import openpyxl
import pandas as pd
import pytest
import scipy.io
import scipy.sparse as sp

from precond.errors import FileFormatError, PrecondWarning, TooLargeError
from precond.files import read_matrix, read_model, read_vector
from tests.precond.files.beam import LOAD, WRITTEN, K

SKEWED = K + np.eye(6, k=2)


def petsc(A, *vectors, index=">i4", scalar=">f8"):
    A = sp.csr_array(A)
    parts = [np.r_[1211216, A.shape, A.nnz, np.diff(A.indptr), A.indices].astype(index), A.data.astype(scalar)]
    for vector in vectors:
        parts += [np.array([1211214, len(vector)], index), vector.astype(scalar)]
    return b"".join(part.tobytes() for part in parts)


def put(group, name, value):
    """Store a value as MATLAB does."""
    kind, parts = "double", np.dtype([("real", float), ("imag", float)])
    if isinstance(value, dict):
        node, kind = group.create_group(name), "struct"
        for item in value.items():
            put(node, *item)
    elif isinstance(value, list):
        store = group.file.require_group("#refs#")
        references = [[put(store, f"{name}{k}", item).ref] for k, item in enumerate(value)]
        node, kind = group.create_dataset(name, data=references, dtype=h5py.ref_dtype), "cell"
    elif isinstance(value, str):
        node, kind = group.create_dataset(name, data=np.array([[ord(c)] for c in value], "u2")), "char"
    elif sp.issparse(value):
        node, A = group.create_group(name), value.tocsc()
        node.attrs["MATLAB_sparse"] = np.uint64(A.shape[0])
        node["data"] = A.data.view(parts) if A.dtype.kind == "c" else A.data
        node["ir"], node["jc"] = A.indices.astype("u8"), A.indptr.astype("u8")
    else:
        node = group.create_dataset(name, data=np.atleast_2d(value).T)
    node.attrs["MATLAB_class"] = np.bytes_(kind)
    return node


def matlab(path, **variables):
    with h5py.File(path, "w", userblock_size=512) as file:
        for item in variables.items():
            put(file, *item)
    with open(path, "r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")
    return path


def workbook(**sheets):
    book, stream = openpyxl.Workbook(), io.BytesIO()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(stream)
    return stream.getvalue()


@pytest.mark.parametrize("name", ["petsc.dat", "petsc_dense.dat", "octave.txt"])
def test_what_the_real_programs_wrote(name):
    assert np.array_equal(read_matrix(WRITTEN / name).toarray(), K)
    assert np.array_equal(read_vector(WRITTEN / name), LOAD)


@pytest.mark.parametrize("index", [">i4", ">i8"])
@pytest.mark.parametrize(("scalar", "factor"), [(">f8", 1), (">f4", 1), (">c16", 1 + 2j)])
def test_every_build_of_petsc(saved, index, scalar, factor):
    assert petsc(K, LOAD) == (WRITTEN / "petsc.dat").read_bytes()
    model = read_model(saved(petsc(factor * SKEWED, factor * LOAD, index=index, scalar=scalar)))
    assert np.array_equal(model.A.toarray(), factor * SKEWED)
    assert np.array_equal(model.load(), factor * LOAD)


@pytest.mark.parametrize("A", [K, SKEWED / 7, K * 1e6, K * np.exp(0.3j * np.subtract.outer(range(6), range(6)))])
def test_complex_singles_of_petsc_are_warned_of_and_read_on_request(saved, A):
    path = saved(petsc(A, LOAD, scalar=">c8"))
    with pytest.warns(PrecondWarning, match="precision="):
        read_matrix(path)
    assert np.array_equal(read_matrix(path, precision="single").toarray(), A.astype(np.complex64))
    assert np.array_equal(read_vector(path, precision="single"), LOAD)
    assert read_matrix(path, precision="double").dtype == np.float64


@pytest.mark.parametrize("A", [K, K / 3, K * 1e-20, K * 1e30, K.astype("f") / 7, np.diag(10.0 ** np.arange(9))])
def test_real_doubles_of_petsc_are_not_warned_of(saved, A):
    assert np.array_equal(read_matrix(saved(petsc(A))).toarray(), A)


def test_petsc_never_guesses(saved):
    path = saved(petsc(K, LOAD, 2 * LOAD))
    assert (read_model(path).load, read_model(path).vectors) == (None, ("Vec1", "Vec2"))
    assert np.array_equal(read_vector(path, name="Vec2"), 2 * LOAD)
    with pytest.raises(FileFormatError, match=r"'Vec1', 'Vec2'.*--rhs-name"):
        read_vector(path)
    with pytest.raises(FileFormatError, match="no vector"):
        read_vector(saved(petsc(K)))
    for length in range(4, len(petsc(K))):
        with pytest.raises((FileFormatError, PrecondWarning), match="truncated"):
            read_matrix(saved(petsc(K)[:length]))


def test_matlab_73(tmp_path):
    parts = [SKEWED, {"Z": sp.csr_array(1j * SKEWED[:4])}]
    path = matlab(tmp_path / "a.mat", K=sp.csr_array(SKEWED), f=LOAD, title="beam", model={"parts": parts})
    assert np.array_equal(read_vector(path), LOAD)
    for name, expected in ("K", SKEWED), ("model.parts{1}", SKEWED), ("model.parts{2}.Z", 1j * SKEWED[:4]):
        assert np.array_equal(read_matrix(path, name=name).toarray(), expected)
    with pytest.raises(FileFormatError, match=r"several candidates.*'K'"):
        read_matrix(path)


def test_a_large_matlab_73_file_is_read_in_place(tmp_path):
    path = matlab(tmp_path / "a.mat", Problem={"A": sp.csr_array(K), "b": LOAD, "coordinates": np.ones((500, 500))})
    assert np.array_equal(read_matrix(path).toarray(), K)


def test_a_file_that_matlab_wrote():
    folder = Path(scipy.io.matlab.__file__).parent / "tests/data"
    if not folder.is_dir():
        pytest.skip("this SciPy was built without its sample files")
    expected = scipy.io.loadmat(folder / "testdouble_7.4_GLNX86.mat")["testdouble"].ravel()
    assert np.array_equal(read_vector(folder / "testhdf5_7.4_GLNX86.mat"), expected)


def test_without_h5py_the_error_names_it(tmp_path, monkeypatch):
    path = matlab(tmp_path / "a.mat", K=K)
    monkeypatch.setitem(sys.modules, "h5py", None)
    with pytest.raises(FileFormatError, match=r"a\.mat: .*pip install h5py"):
        read_matrix(path)


def test_hdf5_reads_nothing_outside_the_file_and_nothing_absurd(tmp_path):
    other, path = matlab(tmp_path / "other.mat", K=K), tmp_path / "a.h5"
    with h5py.File(path, "w") as file:
        file["plain"], file["link"] = SKEWED, h5py.ExternalLink(str(other), "K")
        file.create_dataset("outside", (6, 6), float, external=[(str(other), 0, 288)])
        file.create_dataset("hollow", (10**5, 10**5), float, chunks=(10, 10))
    assert np.array_equal(read_matrix(path, name="plain").toarray(), SKEWED)
    for name, message in ("link", "has no 'link'"), ("outside", "within this file"), ("hollow", "max_expansion"):
        with pytest.raises(ValueError, match=message):
            read_matrix(path, name=name)


HERMITIAN = K + 1j * (np.triu(K, 1) - np.tril(K, -1))
IN_OCTAVE = {"F": K, "S": K, "Z": HERMITIAN, "W": HERMITIAN, "D": np.diag(np.diag(K)), "I": 2 * K, "G": 3 * K}
IN_OCTAVE |= {"r": [np.arange(1, 4, 0.5)], "model.parts{1}": [LOAD], "model.parts{2}.K": 2 * K, "sa.K{2}": 2 * K}


@pytest.mark.parametrize("name", IN_OCTAVE)
def test_octaves_kinds(name):
    assert np.array_equal(read_matrix(WRITTEN / "octave_kinds.txt", name=name).toarray(), IN_OCTAVE[name])


def test_octaves_errors(saved):
    with pytest.raises(FileFormatError, match="no values"):
        read_matrix(WRITTEN / "octave_kinds.txt", name="L")
    text = (WRITTEN / "octave.txt").read_text()
    for damaged, message in (text[: text.index("6 6 9")], "truncated"), (text.replace("6 6 9", "7 6 9"), "row index 7"):
        with pytest.raises(FileFormatError, match=message):
            read_matrix(saved(damaged))


def test_workbooks(saved, tmp_path):
    frame = pd.DataFrame({"dead": LOAD / 3, "wind": LOAD * 1234})
    frame.to_excel(tmp_path / "b.xlsx", startrow=2, startcol=1)
    assert np.allclose(read_vector(tmp_path / "b.xlsx", column="wind"), frame.wind, 1e-15, 0)
    assert np.allclose(read_vector(tmp_path / "b.xlsx", column=["dead", "wind"]), frame, 1e-15, 0)
    notes, column = [["Made by", "the office"]], [["Case A"], [], ["load"], *LOAD[:, None].tolist()]
    assert np.array_equal(read_vector(saved(workbook(notes=notes, f=column))), LOAD)
    assert read_vector(saved(workbook(f=[[1.5], ["2,5"]])), decimal=",").tolist() == [1.5, 2.5]
    both = saved(workbook(K=SKEWED.tolist(), f=column))
    assert np.array_equal(read_matrix(both, name="K").toarray(), SKEWED)
    with pytest.raises(FileFormatError, match=r"'K', 'f'.*--rhs-name"):
        read_vector(both)


def test_a_blank_row_of_a_matrix_is_layout(saved):
    for rows in K.tolist(), [["row", "col", "value"], *([i, j, K[i, j]] for i, j in np.argwhere(K).tolist())]:
        assert np.array_equal(read_matrix(saved(workbook(K=[*rows[:2], [], *rows[2:]]))).toarray(), K)


@pytest.mark.parametrize("cell", [None, "#DIV/0!", "=A3*2", True, pd.Timestamp(2020, 1, 2)])
@pytest.mark.parametrize("row", [2, 3])
def test_a_workbooks_cell_without_a_number_is_an_error(saved, cell, row):
    rows = [["load"], [1], [2], [3]]
    rows[row - 1] = [cell]
    with pytest.raises(FileFormatError, match=f"sheet 'f': line {row}"):
        read_vector(saved(workbook(f=rows)))


def test_limits(saved, tmp_path):
    paths = WRITTEN / "petsc.dat", WRITTEN / "octave.txt", matlab(tmp_path / "a.mat", K=sp.csr_array(K), f=LOAD)
    for path in (*paths, saved(workbook(K=K.tolist()))):
        for limit, value in ("max_rows", 5), ("max_entries", 15), ("max_bytes", 99), ("max_members", 1):
            with pytest.raises(TooLargeError, match=limit):
                read_matrix(path, **{limit: value})


def test_a_workbook_that_is_damaged_or_absurd(saved):
    source = zipfile.ZipFile(io.BytesIO(workbook(f=[[1], [2]])))
    far = b'<row r="1000000"><c r="XFD1000000"><v>1</v></c></row></sheetData>'
    for ending, message in (b"<row", "damaged"), (far, "max_expansion"):
        with zipfile.ZipFile(stream := io.BytesIO(), "w") as archive:
            for name in source.namelist():
                content = source.read(name)
                archive.writestr(name, content.replace(b"</sheetData>", ending) if "sheet2" in name else content)
        with pytest.raises(ValueError, match=message):
            read_vector(saved(stream.getvalue()))
