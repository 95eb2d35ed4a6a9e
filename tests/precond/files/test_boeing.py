import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp

from precond.errors import FileFormatError, PrecondWarning
from precond.files import read_matrix


def boeing(form, values, kind="RSA", indices="122", vectors=""):
    """A 2 x 2 matrix with three entries, whose integer fields touch."""
    lines = ["title", f"{3:14}{1:14}{1:14}{1:14}{bool(vectors):14}", f"{kind:14}{2:14}{2:14}{3:14}{0:14}"]
    lines += [f"{'(3I1)':16}{'(3I1)':16}{form}", *["F  1  0"] * bool(vectors), "134", indices, values]
    return "\n".join(lines) + "\n" + vectors


PLAIN = "(3E10.3)", " 0.400E+03-0.150E+01 0.500E+01"


@pytest.mark.parametrize(
    ("form", "values"),
    [
        PLAIN,
        ("(3D9.3)", "0.400D+03-.150D+010.500D+01"),
        ("(1P,3E10.3)", " 4.000E+02-1.500E+00 5.000E+00"),
        ("(1p2d10.3)", " 4.000D+02-1.500D+00\n 5.000D+00"),
        ("(3(1PE10.3))", " 4.000E+02-1.500E+00 5.000E+00"),
        ("(3(1X,ES10.3E2))", "  4.000E+02 -1.500E+00  5.000E+00"),
        ("(3E10.3)", " 0.400+003-0.150+001 0.500+001"),
        ("(3E10.3)", " 0.400E 03-0.150E 01 0.500E 01"),
        ("(3F5.1)", "400.0 -1.5  5.0"),
        ("(1P,3F6.1)", "4000.0 -15.0  50.0"),
        ("(3E25.16)", "400. -1.5 5."),
    ],
)
def test_fortran_formats(saved, form, values):
    assert read_matrix(saved(boeing(form, values))).toarray().tolist() == [[400, -1.5], [-1.5, 5]]


@pytest.mark.parametrize(("form", "values"), [("(3F5.1)", " 4000  -15   50"), ("(1P3E6.1)", "4000.0 -15.0  50.0")])
def test_rules_that_a_writer_may_not_have_known_are_followed_with_a_warning(saved, form, values):
    with pytest.warns(PrecondWarning, match="is read as 400.0"):
        assert read_matrix(saved(boeing(form, values))).toarray().tolist() == [[400, -1.5], [-1.5, 5]]


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        (boeing("(3I2)", " 4-1 5", "iua"), [[4, 0], [-1, 5]]),
        (boeing("(3I2)", " 0-1 0", "iza"), [[0, 1], [-1, 0]]),
        (boeing("(6F3.0)", " 4. 0. 1. 2. 5. 0.", "cha"), [[4, 1 - 2j], [1 + 2j, 5]]),
        (boeing("(6F3.0)", " 4. 0. 1. 2. 5. 0.", "csa"), [[4, 1 + 2j], [1 + 2j, 5]]),
        (boeing(*PLAIN, vectors=" 1.0 2.0\n"), [[400, -1.5], [-1.5, 5]]),
        (boeing(*PLAIN).replace("\n", "\r\n").encode("utf-16"), [[400, -1.5], [-1.5, 5]]),
    ],
)
def test_types(saved, content, expected):
    assert read_matrix(saved(content)).toarray().tolist() == expected


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (boeing(*PLAIN, "PSA"), "no values"),
        (boeing(*PLAIN, "RSE"), "element matrices"),
        (boeing(*PLAIN, indices="011"), "line 6.*zero-based"),
        (boeing(*PLAIN, indices="123"), "line 6.*outside 1 to 2"),
        (boeing(*PLAIN).replace("134", "143"), "pointers"),
        (boeing(*PLAIN)[:-4], "line 7.*truncated"),
        (boeing(PLAIN[0], ""), "line 6.*truncated"),
        (boeing(*PLAIN) + "1.0\n", "line 8"),
        (boeing("(3F5.1)", "400,0 -1,5  5,0"), "line 7.*comma"),
        (boeing("(3F5.1)", "***** -1.5  5.0"), "line 7.*not a finite number"),
        (boeing("(3F5.1)", "400.0       5.0"), "line 7"),
        (boeing("(3A5)", ""), "line 4.*format"),
    ],
)
def test_errors(saved, content, message):
    with pytest.raises(FileFormatError, match=message):
        read_matrix(saved(content))


def test_what_scipy_writes_is_read_exactly(tmp_path):
    rng = np.random.default_rng(0)
    A = sp.csc_array(rng.normal(size=(12, 12)) * 10.0 ** rng.integers(-200, 200, (12, 12)))
    scipy.io.hb_write(tmp_path / "A.rb", A)
    assert np.array_equal(read_matrix(tmp_path / "A.rb").toarray(), A.toarray())
