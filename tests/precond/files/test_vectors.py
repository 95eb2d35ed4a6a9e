import gzip

import numpy as np
import pandas as pd
import pytest
import scipy.io
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st

from precond.errors import FileFormatError, PrecondWarning
from precond.files import read_vector

VALUES = [1.5, -2, 1234.25]

SAME_VECTOR = {
    "plain": "1.5\n-2\n1234.25\n",
    "no last line break": "1.5\r\n-2\r\n1234.25",
    "CR": "1.5\r-2\r1234.25\r",
    "byte-order mark": "1.5\n-2\n1234.25\n".encode("utf-8-sig"),
    "UTF-16": "load\r\n1.5\r\n-2\r\n1234.25\r\n".encode("utf-16"),
    "code page": "Stärke (N)\n1,5\n-2\n1234,25\n".encode("cp1252"),
    "title": "Case 7, run of 2020\n\nload\n1.5\n-2\n1234.25\n\n\n",
    "comments": "# made by savetxt\n% 3 values\n1.5\n-2\n# more\n1234.25\n",
    "quotes": '"b"\n"1.5"\n"-2"\n"1,234.25"\n',
    "decimal commas": "1,5\n-2\n1234,25\n",
    "decimal commas under a heading": "b\n1,50\n-2,00\n1234,25\n",
    "quoted decimal commas": '"1,5"\n-2\n"1.234,25"\n',
    "grouped": "b\n1,5\n\N{MINUS SIGN}2\n1\N{NARROW NO-BREAK SPACE}234,25\n",
    "Swiss": "1.5\n-2\n1'234.25\n",
    "empty columns": ";b;\n;1,5;\n;-2;\n;1234,25;\n;;\n",
    "trailing commas": "1.5,\n-2,\n1234.25,\n",
    "declared separator": "sep=;\nb;\n1,5;\n-2;\n1234,25;\n",
    "labels and remarks": "node,load,note\nA,1.5,\nB,-2,check\nC,1234.25,\n",
    "pandas": pd.Series(VALUES).to_csv(),
    "R": '"","x"\n"1",1.5\n"2",-2\n"3",1234.25\n',
    "Fortran": "  0.15D+01\n -0.2+001\n +1234.25\n",
    "one row": "1.5, -2, 1234.25\n",
    "one row with blanks": " 1.5  -2 1234.25 \n",
    "one row with semicolons": "1,5;-2;1234,25\n",
    "gzip": gzip.compress(b"1.5\n-2\n1234.25\n"),
    "Matrix Market": "%%MatrixMarket matrix array real general\n3 1\n1.5\n-2\n1.23425D3\n",
}

REFUSED = {
    "two columns or decimals": ("1,5\n2,7\n", "line 1.*comma.*decimal="),
    "thousands or decimals": ('"1,234"\n"5,678"\n', "line 1.*thousands"),
    "points among semicolons": ("1.234;\n5.678;\n", "line 1.*thousands"),
    "both marks": ('1.5\n"2,5"\n', "line 2.*one mark"),
    "two columns": ("node,load\n1,5\n2,7\n", "'node', 'load'.*column="),
    "two columns with blanks": ("1 5\n2 7\n", "2 columns"),
    "ragged": ("1.5,2\n3.5\n", "line 2.*1 fields"),
    "empty cell": (",b\n0,1.5\n1,\n", "line 3.*empty"),
    "quoted empty cell": ('b\n1.5\n""\n2\n', "line 3.*empty"),
    "footer": ("1\n2\nTotal\n", "line 3.*'Total'"),
    "total": ("node,load\nA,1.5\nB,2\nTotal,3.5\n", "line 4.*total"),
    "split at its comma": ("node,load\nA,1,5\nB,2,5\n", "line 2.*3 fields under 2 headings"),
    "only row numbers": ("node,load\n1,\n2,\n", "'node', 'load'"),
    "overflow": ("1\n1e999\n", "line 2.*finite"),
    "per cent": ("1\n5%\n", "line 2"),
    "accounting": ("1\n(5)\n", "line 2"),
    "open quote": ('1\n"2\n', "line 2.*quotes"),
    "only words": ("a\nb\n", "no column of numbers"),
    "empty": ("\n", "empty"),
}


@pytest.mark.parametrize("content", SAME_VECTOR.values(), ids=SAME_VECTOR)
def test_spellings_of_one_vector(saved, content):
    assert read_vector(saved(content)).tolist() == VALUES


@pytest.mark.parametrize(("content", "message"), REFUSED.values(), ids=REFUSED)
def test_errors(saved, content, message):
    with pytest.raises(FileFormatError, match=message):
        read_vector(saved(content))


@pytest.mark.parametrize(
    "first", ["NaN", "-inf", "#N/A", "#DIV/0!", "#ZAHL!", "NA", "1.2.3", "1O", "$4", "1.#INF", "4 kN", "4 bar"]
)
def test_a_bad_first_value_is_not_taken_for_a_heading(saved, first):
    with pytest.raises(FileFormatError, match=r"line [12]"):
        read_vector(saved(f"{first}\n2\n3\n"))


@pytest.mark.parametrize(
    ("content", "options", "expected"),
    [
        ("1,5\n2,7\n", {"decimal": ","}, [1.5, 2.7]),
        ("1,5\n2,7\n", {"column": 2}, [5, 7]),
        ('"1,234"\n', {"decimal": "."}, [1234]),
        ("1.234\n", {"decimal": ","}, [1234]),
        ("node;load\nA;1,5\nB;2\n", {"column": "Load"}, [1.5, 2]),
        ("a\tb\n1\t2,5\n3\t4\n", {"column": "2"}, [2.5, 4]),
        ("1 2,5\n3 4,5\n", {"column": 2}, [2.5, 4.5]),
        ("%%MatrixMarket matrix array real general\n2 2\n1\n2\n3\n4\n", {"column": 2}, [3, 4]),
        ("1+2i\n3 - 4.5i\n2j\n7\n", {}, [1 + 2j, 3 - 4.5j, 2j, 7]),
    ],
)
def test_options_settle_what_is_ambiguous(saved, content, options, expected):
    assert read_vector(saved(content), **options).tolist() == expected


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("1\n\n3\n", "empty.*line 2"),
        ("b\n\n1\n3\n", "empty.*line 2"),
        ("about 0.5\n1\n3\n", "line 1.*heading"),
        ("b\nabout 3250\n1\n3\n", "line 2.*heading"),
    ],
)
def test_what_may_be_a_lost_value_is_warned_of(saved, content, message):
    with pytest.warns(PrecondWarning, match=message):
        assert read_vector(saved(content)).tolist() == [1, 3]


def test_shapes(tmp_path):
    B = np.arange(6.0).reshape(3, 2)
    for stored, expected in [(B, B), (B[:, :1], B[:, 0]), (B[:1], B[0]), (B[:1, 1:], B[0, 1:])]:
        np.save(tmp_path / "b.npy", stored)
        scipy.io.mmwrite(tmp_path / "b.mtx", sp.coo_array(stored))
        for name in ("b.npy", "b.mtx"):
            b = read_vector(tmp_path / name)
            assert b.tolist() == expected.tolist()
            assert b.flags.writeable


FINITE = st.floats(allow_nan=False, allow_infinity=False)


@given(st.lists(FINITE, min_size=1) | st.lists(st.builds(complex, FINITE, FINITE), min_size=1), st.sampled_from(".,"))
def test_what_numpy_and_pandas_write_is_read_exactly(tmp_path_factory, values, decimal):
    path = tmp_path_factory.mktemp("written") / "b.csv"
    np.savetxt(path, values)
    assert read_vector(path).tolist() == values
    pd.DataFrame({"b": values}).to_csv(path, sep=";", decimal=decimal)
    assert read_vector(path, decimal="." if isinstance(values[0], complex) else decimal).tolist() == values
