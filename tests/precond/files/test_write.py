import os

import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp

from precond.errors import InputError
from precond.files import read_matrix, read_vector
from precond.files.atomic import atomic_stream
from precond.files.write import check_output, write_result

RNG = np.random.default_rng(0)
VALUES = RNG.normal(size=(6, 6)) * 10.0 ** RNG.integers(-300, 300, (6, 6))


@pytest.mark.parametrize("unit", [1, 1 + 1j / 3])
@pytest.mark.parametrize("name", ["x.npy", "x.mtx", "x.MTX.gz", "x.mat", "x.csv", "x.txt.gz", "x"])
def test_a_vector_keeps_every_digit(tmp_path, name, unit):
    write_result(tmp_path / name, unit * VALUES[0])
    assert np.array_equal(read_vector(tmp_path / name), unit * VALUES[0])
    assert os.listdir(tmp_path) == [name]


@pytest.mark.parametrize("unit", [1, 1 + 1j / 3])
@pytest.mark.parametrize("name", ["X.npz", "X.mtx", "X.mtx.gz", "X.mat", "X"])
def test_a_matrix_keeps_every_digit(tmp_path, name, unit):
    write_result(tmp_path / name, sp.csc_array(unit * VALUES))
    assert np.array_equal(read_matrix(tmp_path / name).toarray(), unit * VALUES)


@pytest.mark.parametrize(
    ("name", "read"),
    [
        ("x.npy", np.load),
        ("x.mtx", scipy.io.mmread),
        ("x.txt", np.loadtxt),
        ("x.csv", lambda p: np.loadtxt(p, delimiter=",")),
    ],
)
def test_other_programs_read_several_columns(tmp_path, name, read):
    write_result(tmp_path / name, VALUES[:, :2])
    assert np.array_equal(read(tmp_path / name), VALUES[:, :2])


@pytest.mark.parametrize(
    ("name", "message"),
    [("missing/x.npy", "folder"), (".", "regular"), ("x.xlsx", "one of"), ("link", "an input")],
)
def test_outputs_that_cannot_be_used(tmp_path, monkeypatch, saved, name, message):
    monkeypatch.chdir(tmp_path)
    os.symlink(saved("1\n", "b.txt"), "link")
    with pytest.raises(InputError, match=message):
        check_output(name, True, ["b.txt", None])


@pytest.mark.parametrize("lacking", [None, "O_TMPFILE", "link"])
def test_streams_are_atomic_with_or_without_nameless_files(saved, tmp_path, monkeypatch, lacking):
    if lacking == "link":
        monkeypatch.setattr(os, "link", lambda *_, **__: os.stat(tmp_path / "missing"))
    elif lacking:
        monkeypatch.delattr(os, lacking, raising=False)
    path = saved("old")
    with atomic_stream(path) as stream:
        stream.write(b"new")
        stream.flush()
        assert path.read_text() == "old"
    assert (path.read_text(), os.listdir(tmp_path)) == ("new", [path.name])
