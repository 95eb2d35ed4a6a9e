import bz2
import gzip
import lzma
import os
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st

from precond.errors import FileFormatError, PrecondWarning
from precond.files import market_body, read_matrix

BANNER = "%%MatrixMarket matrix coordinate real symmetric\n"
CLEAN = BANNER + "% a comment\n3 3 5\n1 1 4.0\n2 1 -1.5\n2 2 5.0\n3 2 0.25\n3 3 6.0\n"
MATRIX = [[4, -1.5, 0], [-1.5, 5, 0.25], [0, 0.25, 6]]
BOTH = CLEAN.replace("3 3 5", "3 3 7") + "1 2 -1.5\n2 3 0.25\n"

SAME_MATRIX = {
    "clean": CLEAN,
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16": CLEAN.encode("utf-16"),
    "UTF-16 without a mark": CLEAN.encode("utf-16-be"),
    "UTF-32": CLEAN.encode("utf-32"),
    "Latin-1 comment": CLEAN.replace("a comment", "Kühne \x85 9 9 9").encode("latin-1"),
    "CR": CLEAN.replace("\n", "\r"),
    "CRLF": CLEAN.replace("\n", "\r\n"),
    "CRCRLF": CLEAN.replace("\n", "\r\r\n"),
    "DOS end mark": CLEAN + "\x1a",
    "blank first line": "\n \n" + CLEAN,
    "comment first": "% exported today\n" + CLEAN,
    "blank lines": CLEAN.replace("\n", "\n\n"),
    "comments in the body": CLEAN.replace("2 2 5.0", "% 9 9 9\n2 2 5.0 % the middle"),
    "plus signs": CLEAN.replace("1 1 4.0", "+1 +1 +4.0"),
    "upper case": CLEAN.upper(),
    "lower case": CLEAN.lower(),
    "one percent sign": CLEAN[1:],
    "tabs": CLEAN.replace(" ", "\t"),
    "typeset": CLEAN.replace(" -1.5", "\N{NO-BREAK SPACE}\N{MINUS SIGN}1.5"),
    "upper triangle": CLEAN.replace("2 1 -", "1 2 -").replace("3 2 ", "2 3 "),
    "each pair on either side": CLEAN.replace("2 1 -", "1 2 -"),
    "both triangles": BOTH,
    "array": "%%MatrixMarket matrix array real symmetric\n3 3\n4\n-1.5\n0\n5\n.25\n6\n",
    "full array": "%%MatrixMarket matrix array real symmetric\n3 3\n4\n-1.5\n0\n-1.5\n5\n.25\n0\n.25\n6\n",
    "gzip": gzip.compress(CLEAN.encode()),
    "gzip in two parts": gzip.compress(CLEAN[:70].encode()) + gzip.compress(CLEAN[70:].encode()),
    "gzip twice": gzip.compress(gzip.compress(CLEAN.encode("utf-16"))),
    "bzip2": bz2.compress(CLEAN.encode()),
    "xz": lzma.compress(CLEAN.encode()),
}

REFUSED = {
    "decimal comma": (CLEAN.replace("5.0", "4,5"), "line 6.*comma"),
    "fraction as integer": (CLEAN.replace("real", "integer"), "line 5.*integer"),
    "triangles disagree": (BOTH.replace("1 2 -1.5", "1 2 -1.6"), r"disagree.*\(2, 1\) is -1.5.*-1.6"),
    "zeros disagree": (BOTH.replace("1 2 -1.5", "1 2 0").replace("2 3 0.25", "2 3 0"), "disagree"),
    "half a second triangle": (CLEAN.replace("3 3 5", "3 3 6") + "1 2 -1.5\n", "disagree"),
    "pattern": ("%%MatrixMarket matrix coordinate pattern general\n1 1 1\n1 1\n", "no values"),
    "truncated": (CLEAN.removesuffix("3 3 6.0\n"), "line 7.*4 of its 5 entries.*truncated"),
    "cut in a line": (CLEAN.removesuffix(" 6.0\n"), "line 8.*truncated"),
    "cut in an exponent": (CLEAN.replace("6.0\n", "6.0e-"), "line 8.*truncated"),
    "cut in a value": (BANNER + "3 3 3\n1 1 4.00e+05\n2 2 5.00e+05\n3 3 6.0", "line 5.*truncated"),
    "cut in the header": (BANNER, "line 1.*truncated"),
    "cut array": ("%%MatrixMarket matrix array real symmetric\n2 2\n1\n2\n", "2 of its 3"),
    "cut gzip": (gzip.compress(CLEAN.encode())[:-6], "gzip.*truncated"),
    "cut UTF-16": (CLEAN.encode("utf-16")[:-1], "UTF-16.*truncated"),
    "zero-based": (CLEAN.replace("2 1 -", "\n2 0 -"), "line 6.*column index is 0.*zero-based"),
    "index too large": (CLEAN.replace("3 2 ", "4 2 "), "line 7.*row index is past the 3"),
    "index wraps around": (CLEAN.replace("3 2 ", f"{2**32 + 3} 2 "), "line 7.*row index"),
    "index overflows": (CLEAN.replace("3 2 ", f"{2**64 + 3} 2 "), "line 7.*row index"),
    "fractional index": (CLEAN.replace("3 2 ", "3 2.5 "), "line 7.*whole number"),
    "missing column": (CLEAN.replace("3 2 0.25", "3 1.25"), "line 7.*2 fields"),
    "complex as real": (CLEAN.replace("0.25", "0.25 1.0"), "line 7.*4 fields"),
    "real as complex": (CLEAN.replace("real", "complex"), "line 4.*imaginary"),
    "extra entry": (CLEAN + "3 1 7\n", "line 9.*only 5"),
    "two files in one": (CLEAN + CLEAN, "line 11.*only 5"),
    "rows of an array": ("%%MatrixMarket matrix array real general\n2 2\n1 2\n3 4\n", "line 3.*one value"),
    "not square": (CLEAN.replace("3 3 5", "3 4 5"), "cannot be 3 x 4"),
    "skew diagonal": (CLEAN.replace("symmetric", "skew-symmetric"), "diagonal"),
    "no symmetry": (CLEAN.replace(" symmetric", ""), "line 1.*general or symmetric"),
    "bad size line": (CLEAN.replace("3 3 5", "3 3 -5"), "line 3.*size line"),
    "no rows": ("%%MatrixMarket matrix array real general\n0 0\n", "empty"),
    "no banner": (CLEAN.removeprefix(BANNER), "no banner"),
    "entries before the banner": ("1 1 1\n" + CLEAN, "before the banner"),
    "empty": ("", "empty"),
    "web page": ("<!DOCTYPE html><title>404</title>", "web page"),
    "large-file pointer": ("version https://git-lfs.github.com/spec/v1\n", "git lfs pull"),
}


@pytest.fixture(autouse=True, params=["few entries", "many entries"], scope="module")
def _both_parsers(request):
    with pytest.MonkeyPatch.context() as patch:
        if request.param == "many entries":
            patch.setattr(market_body, "_FEW_ENTRIES", 0)
        yield


@pytest.mark.parametrize("content", SAME_MATRIX.values(), ids=SAME_MATRIX)
@pytest.mark.parametrize("name", ["A.mtx", "A.gz"])
def test_spellings_of_one_matrix(saved, content, name):
    A = read_matrix(saved(content, name))
    assert isinstance(A, sp.csr_array)
    assert A.has_canonical_format
    assert (A.toarray().tolist(), A.nnz) == (MATRIX, 7)


@pytest.mark.parametrize(("content", "message"), REFUSED.values(), ids=REFUSED)
@pytest.mark.parametrize("block", [16, 1 << 18])
def test_errors_name_the_file_the_place_and_the_cause(saved, monkeypatch, content, message, block):
    monkeypatch.setattr(market_body, "_BLOCK_BYTES", block)
    with pytest.raises(FileFormatError, match=f"A.mtx: .*{message}"):
        read_matrix(saved(content, "A.mtx"))


@pytest.mark.parametrize(
    ("text", "value"),
    [("4.0D+02", 400), ("4.0d2", 400), ("4.0-100", 4e-100), ("-.4+101", -4e100), ("4Q0", 4), ("5e-324", 5e-324)],
)
def test_fortran_exponents(saved, text, value):
    assert read_matrix(saved(CLEAN.replace("5.0", text)))[1, 1] == value


@pytest.mark.parametrize(
    "text",
    ["nan", "-inf", "1e999", "1.#INF", "1/3", "0x10", "1_000", "1.2.3", "5%", "4-5", "1e", "2f", "****", "4\0"],
)
def test_a_value_is_never_read_in_part(saved, text):
    with pytest.raises(FileFormatError, match="line 6"):
        read_matrix(saved(CLEAN.replace("5.0", text)))


def test_what_is_doubtful_is_warned_of(saved):
    with pytest.warns(PrecondWarning, match="line 8 has no line break"):
        assert read_matrix(saved(CLEAN.rstrip())).toarray().tolist() == MATRIX
    with pytest.warns(PrecondWarning, match=r"summed \(1 of them, the first at \(2, 1\)"):
        A = read_matrix(saved(CLEAN.replace("3 3 5", "3 3 6") + "2 1 1\n"))
    assert A[0, 1] == A[1, 0] == -0.5


def test_both_triangles_of_a_hermitian_matrix_must_be_conjugate(saved):
    text = "%%MatrixMarket matrix coordinate complex hermitian\n2 2 2\n2 1 1 2\n1 2 1 -2\n"
    assert read_matrix(saved(text)).toarray().tolist() == [[0, 1 - 2j], [1 + 2j, 0]]
    with pytest.raises(FileFormatError, match="disagree"):
        read_matrix(saved(text.replace("-2", "2")))


@given(
    seed=st.integers(0, 2**32),
    n=st.integers(2, 9),
    symmetry=st.sampled_from(["general", "symmetric", "hermitian", "skew-symmetric"]),
    is_complex=st.booleans(),
    dense=st.booleans(),
)
def test_what_scipy_writes_is_read_exactly(tmp_path_factory, seed, n, symmetry, is_complex, dense):
    rng = np.random.default_rng(seed)
    A = rng.normal(size=(n, n)) * 10.0 ** rng.integers(-300, 300, (n, n)) * (rng.random((n, n)) < 0.6)
    A = A * (1 + 0.5j) if is_complex else A
    A = {"general": A[1:], "symmetric": A + A.T, "hermitian": A + A.conj().T, "skew-symmetric": A - A.T}[symmetry]
    path = tmp_path_factory.mktemp("written") / "A.mtx"
    scipy.io.mmwrite(path, A if dense and symmetry != "skew-symmetric" else sp.coo_array(A), symmetry=symmetry)
    assert np.array_equal(read_matrix(path).toarray(), A)


@pytest.mark.parametrize("encoding", ["ascii", "utf-8-sig", "utf-16"])
def test_one_odd_line_deep_in_a_large_file(saved, encoding):
    n = 120_000
    text = BANNER + f"{n} {n} {n}\n" + "".join(f"{i} {i} {i}.5\n" for i in range(1, n + 1))
    expected = np.arange(1, n + 1) + 0.5
    expected[99_999] = 400
    A = read_matrix(saved(text.replace(" 100000.5", " 4.0D+02").encode(encoding)))
    assert np.array_equal(A.diagonal(), expected)
    for wrong in ("100000 100000 4,5", "100000 0 4.5"):
        with pytest.raises(FileFormatError, match="line 100002 "):
            read_matrix(saved(text.replace("100000 100000 100000.5", wrong).encode(encoding)))


def test_an_interruption_comes_through_the_parser(saved, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr(market_body, "count_clean_lines", interrupt)
    with pytest.raises(KeyboardInterrupt):
        read_matrix(saved(CLEAN))


def test_threads_may_read_at_once(saved):
    with ThreadPoolExecutor(4) as pool:
        assert all(A.toarray().tolist() == MATRIX for A in pool.map(read_matrix, [saved(CLEAN)] * 16))


def test_a_pipe(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    threading.Thread(target=(tmp_path / "pipe").write_text, args=(CLEAN,)).start()
    assert read_matrix(tmp_path / "pipe").toarray().tolist() == MATRIX
