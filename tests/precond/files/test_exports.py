"""Matrices and loads as text: triplets, dense tables, Abaqus, hypre and Harwell-Boeing's load."""

import gzip
import io
import shutil
import sys

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st

from precond.errors import FileFormatError, InputError, PrecondWarning, TooLargeError
from precond.files import read_matrix, read_model, read_vector
from tests.precond.files.beam import LOAD, WRITTEN, K, abaqus, entries, harwell_boeing


def savetxt(values, **options):
    stream = io.StringIO()
    np.savetxt(stream, values, **options)
    return stream.getvalue()


def spellings(A):
    rows, columns = A.nonzero()
    n, values, plain = len(A), A[rows, columns], entries("{} {} {}", A)
    frame, names = pd.DataFrame({"row": rows, "col": columns, "value": values}), [f"u{k}" for k in range(n)]
    nodes = range(1, 2 * n, 2)
    edges = frame.set_axis(["from", "to", "weight"], axis=1).set_index(3 * np.arange(len(frame))[::-1])
    return {
        "from 1": plain,
        "from 0": entries("{},{},{}", A, 0),
        "pandas": frame.to_csv(),
        "pandas, filtered and sorted": edges.to_csv(),
        "pandas, filtered, with a named index": edges.to_csv(index_label="edge"),
        "pandas, filtered, with its index reset": frame.set_index(edges.index).reset_index().to_csv(index=False),
        "pandas, filtered, with no heading": edges.to_csv(header=False),
        "pandas, in another order": frame[["value", "col", "row"]].to_csv(index=False),
        "pandas, with no heading": frame.to_csv(header=False),
        "pandas, with no names": pd.DataFrame(frame.to_numpy()).to_csv(),
        "pandas, with numbers for names": "0,1,2\n" + entries("{},{},{}", A),
        "with remarks": frame.assign(note="checked").to_csv(index=False),
        "German Excel": ("Größen;;\ni;j;x\n" + entries("{};{};{}", A).replace(".", ",")).encode("cp1252"),
        "MATLAB's save -ascii": entries("   {:.16e}   {:.16e}  {: .16e}", A),
        "spconvert's last line": plain + f"{n} {n} 0\n",
        "MATLAB's display": entries("   ({},{})      {}", A),
        "COMSOL": "% Model: beam.mph\n% Version: 6.2\n% Row Column Value\n" + entries("{:<9} {:<9} {}", A),
        "Fortran": entries("{:6}{:6}{:25.16E}", A).replace("E", "D"),
        "blanks and tabs": entries("{} {}\t{}", A).replace("\n", "\r\n").encode("utf-16"),
        "blanks and decimal commas": plain.replace(".", ","),
        "three sizes first": f"{n} {n} {len(values)}\n{plain}",
        "three sizes first, from 0": f"{n} {n} {len(values)}\n" + entries("{} {} {}", A, 0),
        "FreeFem": f"# Sparse Matrix (Morse)\n{n} {n} 0  {len(values)}\n{plain}",
        "two sizes first": f"{n} {len(values)}\n{plain}",
        "one size first": f"{n}\n{plain}",
        "three rows": savetxt((rows, columns, values)),
        "compressed": gzip.compress(plain.encode()),
        "hypre from 1": f"1 {n} 1 {n}\n{plain}",
        "dense": savetxt(A),
        "dense CSV": savetxt(A, delimiter=",", header="K"),
        "dense, pandas": pd.DataFrame(A).to_csv(),
        "dense, pandas with no index": pd.DataFrame(A).to_csv(index=False),
        "dense, pandas with no heading": pd.DataFrame(A).to_csv(header=False),
        "dense, labelled": pd.DataFrame(A, names, names).to_csv(sep="\t"),
        "dense, labelled from 1": pd.DataFrame(A, range(1, n + 1), range(1, n + 1)).to_csv(),
        "dense, with a named corner": pd.DataFrame(A, nodes, nodes).to_csv(index_label="dof"),
        "dense, with labels as floats": pd.DataFrame(A, np.array(nodes, float), nodes).to_csv(index_label="dof"),
        "dense, with a filtered index": pd.DataFrame(A, nodes, names).to_csv(),
        "dense, decimal commas": pd.DataFrame(A).to_csv(sep=";", decimal=",", header=False, index=False),
    }


# The larger is past the lines that are read one by one, and is not symmetric.
@pytest.mark.parametrize("A", [K, np.kron(np.eye(12) + np.eye(12, k=1), K)], ids=["short", "long"])
def test_spellings_of_one_matrix(saved, A):
    for name, content in spellings(A).items():
        assert np.array_equal(read_matrix(saved(content, name)).toarray(), A), name


@given(st.integers(6, 14), st.integers(0, 99), st.sampled_from([",", ";", "\t", " "]), st.booleans(), st.booleans())
def test_random_triplets_keep_every_digit(tmp_path_factory, n, seed, delimiter, from_one, is_complex):
    rng, path = np.random.default_rng(seed), tmp_path_factory.mktemp("triplets") / "A"
    parts = rng.normal(size=(1 + is_complex, n, n)) * 10.0 ** rng.integers(-200, 200, (n, n))
    order = rng.permutation(n * n)
    table = np.c_[np.c_[np.divmod(order, n)] + from_one, parts.reshape(len(parts), -1).T[order]]
    np.savetxt(path, table, ["%d", "%d"] + ["%.16e"] * len(parts), delimiter)
    assert np.array_equal(read_matrix(path).toarray(), parts[0] + 1j * parts[-1] * is_complex)


LONG = entries("{} {} {}", np.kron(np.eye(12), K))
REFUSED = {
    "could be triplets": ("4,1,0\n1,4,1\n0,1,4\n", "layout='dense' or layout='triplets'.*--layout"),
    "a triangle": (entries("{} {} {}", np.tril(K)), "lower triangle.*mirror=True.*--mirror"),
    "a dense triangle": (savetxt(np.triu(K)), "upper triangle.*--mirror"),
    "a fraction as index": (LONG + "\n1 2.5 1\n", "line 194.*whole numbers"),
    "a negative index": (entries("{} {} {}") + "-1 2 1\n", "line 17.*whole numbers"),
    "NaN far down": (LONG + "1 9 nan\n", "line 193.*finite"),
    "a cut line": (LONG + "1 9\n", "line 193.*truncated"),
    "a missing first value": ("1,1,\n" + entries("{},{},{}"), "line 1.*empty"),
    "a missing corner": (savetxt(K, delimiter=",", fmt="%g")[1:], "line 1.*empty"),
    "fewer than declared": ("6 6 17\n" + entries("{} {} {}"), "6 6 17.*16 entries.*truncated"),
    "fewer than FreeFem declares": ("6 6 0 17\n" + entries("{} {} {}"), "6 6 0 17.*16 entries"),
    "an index and no values": (",from,to\n0,0,0\n2,1,0\n5,1,1\n7,2,2\n", "4 x 2 table"),
    "heading or entry": ("0,1,2\n0,0,4\n1,1,4\n2,2,4\n3,3,4\n", "line 1 may be a heading or an entry"),
    "two columns of values": ("i,j,K,M\n" + entries("{},{},{},1"), "more than a row, a column and a value"),
    "not square": (savetxt(np.ones((7, 6))), "7 x 6.*layout='dense'"),
    "thousands or decimals": ("1;1;1.234\n2;2;5.678\n", "thousands.*--matrix-decimal"),
    "Abaqus, direction 0": (abaqus(K) + "1,0, 1,1, 2.\n", "line 17.*node and direction"),
    "Abaqus, scaled": ("*MATRIX INPUT, NAME=K, SCALE FACTOR=2\n" + abaqus(K), "scale factor"),
    "hypre, a rank missing": ((WRITTEN / "hypre_A.00000").read_text(), "column 3.*NAME.00001"),
    "hypre, a row outside": ("0 4 0 4\n" + entries("{} {} {}", first=0), "line 16.*outside 0 to 4"),
    "hypre, a cut line": ("1 6 1 6\n" + entries("{} {} {}") + "6 6\n", "line 18"),
    "PETSc's printout": ("Mat Object: 1 MPI process\n  type: seqaij\nrow 0: (0, 4.)\n", "binary viewer"),
}


@pytest.mark.parametrize(("content", "message"), REFUSED.values(), ids=REFUSED)
def test_errors(saved, content, message):
    with pytest.raises(FileFormatError, match=message):
        read_matrix(saved(content))


def test_options_settle_what_is_ambiguous(saved, tmp_path):
    table = saved("1,1,4\n2,2,5\n3,3,6\n")
    assert np.array_equal(read_matrix(table, layout="triplets").toarray(), np.diag([4, 5, 6]))
    assert np.array_equal(read_matrix(table, layout="dense", mirror=False).toarray(), np.loadtxt(table, delimiter=","))
    assert np.array_equal(read_matrix(saved("i,j,v\n1,1,4\n2,2,5\n3,3,6\n")).toarray(), np.diag([4, 5, 6]))
    assert read_matrix(saved("4,-1,0\n-1,4,1\n0,1,4\n")).nnz == 7
    assert read_matrix(saved("1;1;1.234\n2;2;5\n"), decimal=",")[0, 0] == 1234
    np.save(tmp_path / "T.npy", np.c_[np.transpose(K.nonzero()), K[K.nonzero()]])
    assert np.array_equal(read_matrix(tmp_path / "T.npy", layout="triplets").toarray(), K)
    with pytest.raises(InputError, match="layout must be"):
        read_matrix(table, layout="coo")


@pytest.mark.parametrize(
    "content",
    [
        entries("{} {} {}", np.tril(K)),
        entries("{} {} {}", np.triu(K)),
        entries("{} {} {}"),
        savetxt(np.tril(K)),
        "".join(",".join(map(str, K[i, : i + 1])) + "\n" for i in range(6)),
        pd.DataFrame(np.where(np.tri(6).T, K, np.nan)).to_csv(),
        "%%MatrixMarket matrix coordinate real general\n6 6 11\n" + entries("{} {} {}", np.tril(K)),
    ],
)
def test_mirror(saved, content):
    assert np.array_equal(read_matrix(saved(content), mirror=True).toarray(), K)


def test_mirror_conjugates_keeps_or_refuses(saved):
    path = saved("row,col,re,im\n1,1,4,0\n2,1,1,2\n2,2,5,0\n")
    assert read_matrix(path, mirror=True).toarray().tolist() == [[4, 1 - 2j], [1 + 2j, 5]]
    assert read_matrix(path, mirror=False).nnz == 3
    with pytest.raises(FileFormatError, match=r"mirrored.*disagree"):
        read_matrix(saved("4 1\n2 4\n"), mirror=True)


def test_doubts_are_warned_of(saved):
    with pytest.warns(PrecondWarning, match="no line break"):
        read_matrix(saved(entries("{},{},{}").rstrip()))
    with pytest.warns(PrecondWarning, match="'weight', 'length' were read as real and imaginary"):
        read_matrix(saved("from,to,weight,length\n" + entries("{},{},{},1")))
    with pytest.warns(PrecondWarning, match="summed"):
        assert read_matrix(saved("1 1 1.5\n" + entries("{} {} {}")))[0, 0] == 5.5


@pytest.mark.parametrize("stored", [np.tril(K), np.triu(K), K, np.tril(K) + np.diag([-1, 0, 0, 0, 0], 1) * 0.5])
def test_abaqus_mirrors_only_half_a_matrix(saved, stored):
    whole = (stored[0, 1] != 0) == (stored[1, 0] != 0)
    model = read_model(saved("** stiffness\n*MATRIX INPUT, NAME=K\n" + abaqus(stored, nodes=(-4, 70))))
    assert np.array_equal(model.A.toarray(), stored if whole else K)
    assert model.unknowns.tolist() == [[node, direction] for node in (-4, 70) for direction in (1, 2, 3)]


def test_an_abaqus_load_finds_its_rows(saved):
    model, head = read_model(saved(abaqus(np.tril(K), nodes=(5, 70)))), "** Assembled nodal loads\n*CLOAD, REAL\n"
    for lines in ("5,2, 3.5e+00\n70,3, -1.0e+00\n", "2 3.5\n6 -1\n"):
        assert read_vector(saved(head + lines), like=model).tolist() == [0, 3.5, 0, 0, 0, -1]
    with pytest.raises(FileFormatError, match=r"line 3.*no such unknown"):
        read_vector(saved(head + "6,1, 1.0\n"), like=model)
    with pytest.raises(FileFormatError, match="like="):
        read_vector(saved(head + "5,1, 1.0\n"))


def test_hypre_joins_the_files_of_its_ranks(saved, tmp_path):
    assert np.array_equal(read_matrix(WRITTEN / "hypre_A.00000").toarray(), K)
    assert np.array_equal(read_vector(WRITTEN / "hypre_b.00000"), LOAD)
    assert read_vector(saved("0 \n1 \n0 3.25e+00\n1 2\n")).tolist() == [3.25, 2]
    assert read_vector(saved("0\n0\n0 3.25\n1\n1\n1 2.0\n")).tolist() == [3.25, 2]
    joined = b"".join(path.read_bytes() for path in sorted(WRITTEN.glob("hypre_A.*")))
    assert np.array_equal(read_matrix(saved(joined)).toarray(), K)
    with pytest.raises(FileFormatError, match=r"hypre_A.00000"):
        read_matrix(WRITTEN / "hypre_A.00001")
    shutil.copy(WRITTEN / "hypre_A.00001", tmp_path / "A.00001")
    with pytest.raises(FileFormatError, match=r"A.00001.*another run"):
        read_matrix(saved(joined, "A.00000"))
    with pytest.raises(FileFormatError, match="truncated"):
        read_vector(saved("0 2\n0 3.0\n1 2.0\n"))


def test_a_harwell_boeing_file_gives_its_load(saved):
    path = saved(harwell_boeing())
    assert np.array_equal(read_matrix(path).toarray(), K)
    assert np.array_equal(read_vector(path), LOAD)
    assert np.array_equal(read_model(path).load(), LOAD)
    numbers = [f"{value:25.15E}" for value in range(1, 19)]
    assert read_vector(saved(harwell_boeing("FG", 1, numbers[:12]))).tolist() == [1, 2, 3, 4, 5, 6]
    assert np.array_equal(read_vector(saved(harwell_boeing("F", 3, numbers))), np.arange(1, 19).reshape(3, 6).T)
    sparse = harwell_boeing("M", 1, ["1", "3", "2", "5", *numbers[:2]], entries=2)
    assert read_vector(saved(sparse)).tolist() == [0, 1, 0, 0, 2, 0]
    with pytest.raises(FileFormatError, match="no right-hand side"):
        read_vector(saved(harwell_boeing(lines=[])))
    with pytest.raises(FileFormatError, match="truncated"):
        read_vector(saved(harwell_boeing(lines=numbers[:5])))


@pytest.mark.parametrize(
    ("content", "line"),
    [
        (pd.Series([np.nan, 2, 3], name="load").to_csv(index=False), 2),
        (pd.Series([np.nan, np.nan, 3]).to_csv(index=False, header=False), 1),
        ("node,load\nA,\nB,2\nC,3\n", 2),
        ('"a","b"\n"",""\n"1","2"\n', 2),
        ("load\nabout 3250.8125\n2000.5\n", 2),
        ("Case 1\n\nload\nca. 0,5\n2,5\n", 4),
        ("load\n<NA>\n2\n", 2),
        ("load\n.\n2\n", 2),
    ],
)
def test_a_missing_first_value_is_an_error(saved, content, line):
    with pytest.raises(FileFormatError, match=f"line {line}"):
        read_vector(saved(content))


def test_a_lone_label_above_the_values_is_warned_of(saved):
    with pytest.warns(PrecondWarning, match=r"line 1.*missing"):
        read_vector(saved("A,\nB,2\nC,3\n"))


def test_several_loads_on_request(saved, tmp_path):
    frame = pd.DataFrame({"dead": LOAD, "wind": 2 * LOAD})
    for content in frame.to_csv(), frame.to_csv(index=False), pd.DataFrame(frame.to_numpy()).to_csv():
        assert np.array_equal(read_vector(saved(content), column="all"), frame)
    with pytest.warns(PrecondWarning, match="gaps"):
        assert np.array_equal(read_vector(saved(frame[::2].to_csv()), column="all"), frame[::2])
    for column in ["wind", 1], "wind, dead":
        assert np.array_equal(read_vector(saved(frame.to_csv(index=False)), column=column), frame[["wind", "dead"]])
    np.save(tmp_path / "B.npy", frame)
    assert np.array_equal(read_vector(tmp_path / "B.npy", column=[2, 1]), frame[["wind", "dead"]])
    with pytest.raises(FileFormatError, match="--column all"):
        read_vector(saved(frame.to_csv()))
    with pytest.raises(FileFormatError, match="number the rows"):
        read_vector(saved(frame.to_csv(index_label="node")), column="all")
    with pytest.raises(FileFormatError, match="'wind' is empty"):
        read_vector(saved(frame.assign(wind=np.nan).to_csv()), column="all")


@pytest.mark.parametrize("content", [entries("{} {} {}"), savetxt(K), abaqus(K), "1 6 1 6\n" + entries("{} {} {}")])
@pytest.mark.parametrize("limit", ["max_rows", "max_entries", "max_bytes"])
def test_limits(saved, content, limit):
    with pytest.raises(TooLargeError, match=limit):
        read_matrix(saved(content), **{limit: 5})


@pytest.mark.parametrize("content", ["1 1 1\n9e8 9e8 1\n", "1 1 1\n1e300 1 1\n", "0 899999999 0 899999999\n0 0 1\n"])
def test_an_absurd_index_is_refused_before_memory_is_taken(saved, content):
    with pytest.raises(TooLargeError):
        read_matrix(saved(content))


def test_standard_input(monkeypatch):
    stream = io.BytesIO()
    sp.save_npz(stream, sp.csr_array(K))
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(stream.getvalue())))
    assert np.array_equal(read_matrix("-").toarray(), K)
    with pytest.raises(FileFormatError, match="standard input: the file is empty"):
        read_vector("-")
