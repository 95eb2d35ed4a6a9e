"""A vector is read in every layout that its matrix is, and a file that is read correctly draws no warning."""

import io

import numpy as np
import pandas as pd
import pytest
import scipy.io
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st

from precond.errors import FileFormatError, PrecondWarning
from precond.files import Model, read_matrix, read_vector

COMSOL = "% Model:   plate.mph\n% Table:   Table 1 - System Matrix 1\n% Row      Column     Value\n"


def lines(form, X, first=1):
    return "".join(form.format(i=i + first, j=j + first, v=X[i, j]) + "\n" for i, j in np.argwhere(X))


def frame(X):
    rows, columns = X.nonzero()
    return pd.DataFrame({"row": rows, "col": columns, "value": X[rows, columns]})


def written(write):
    write(stream := io.BytesIO())
    return stream.getvalue()


LAYOUTS = {
    "COMSOL": lambda X: COMSOL + lines("{i:<10} {j:<10} {v}", X),
    "bare": lambda X: lines("{i} {j} {v}", X),
    "from zero": lambda X: lines("{i},{j},{v}", X, 0),
    "decimal commas": lambda X: lines("{i};{j};{v}", X).replace(".", ","),
    "another order": lambda X: "value,col,row\n" + lines("{v},{j},{i}", X),
    "another order in a comment": lambda X: "# value col row\n" + lines("{v} {j} {i}", X),
    "sizes and count": lambda X: f"{len(X)} {X.shape[1]} {np.count_nonzero(X)}\n" + lines("{i} {j} {v}", X, 0),
    "sizes": lambda X: f"{len(X)} {X.shape[1]}\n" + lines("{i} {j} {v}", X),
    "count": lambda X: f"{np.count_nonzero(X)}\n" + lines("{i} {j} {v}", X),
    "MATLAB's printout": lambda X: lines("   ({i},{j})\t{v}", X),
    "two parts": lambda X: "i,j,re,im\n" + lines("{i},{j},{v},0", X),
    "pandas": lambda X: frame(X).to_csv(),
    "workbook": lambda X: written(lambda file: frame(X).to_excel(file, index=False)),
    "savetxt": lambda X: written(lambda file: np.savetxt(file, frame(X).to_numpy())),
    "savetxt by rows": lambda X: written(lambda file: np.savetxt(file, frame(X).to_numpy().T)),
    "no last line break": lambda X: lines("{i} {j} {v:.16e}", X).rstrip(),
}


def load(n):
    return np.cos(np.arange(n)) * 1e-12 * (np.arange(n) % 5 != 2)


@pytest.mark.parametrize("n", [9, 200])
@pytest.mark.parametrize("layout", LAYOUTS.values(), ids=LAYOUTS)
def test_the_load_is_read_as_its_matrix_is(saved, layout, n):
    A, b = 2.5 * np.eye(n) - np.eye(n, k=1) - np.eye(n, k=-1), load(n)
    assert np.array_equal(read_matrix(saved(layout(A))).toarray(), A)
    np.testing.assert_allclose(read_vector(saved(layout(b[:, None]))), b, rtol=1e-15)


@given(st.lists(st.floats(-1e9, 1e9).filter(bool), min_size=2, max_size=80), st.sampled_from([0, 1]), st.booleans())
def test_any_vector_of_bare_triplets(tmp_path_factory, values, first, is_row):
    (path := tmp_path_factory.mktemp("triplets") / "b").write_text(
        lines("{j} {i} {v!s}" if is_row else "{i} {j} {v!s}", np.array(values)[:, None], first)
    )
    assert read_vector(path).tolist() == values


def test_several_loads_need_a_heading_or_the_layout(saved):
    B = np.c_[load(9), np.arange(1.5, 10)]
    assert np.array_equal(read_vector(saved(LAYOUTS["COMSOL"](B)), column="all"), B)
    path = saved(LAYOUTS["bare"](B))
    with pytest.raises(FileFormatError, match="layout='triplets'"):
        read_vector(path)
    assert np.array_equal(read_vector(path, layout="triplets"), B)
    assert np.array_equal(read_vector(path, layout="triplets", column=2), B[:, 1])


def test_triplets_in_a_binary_array(tmp_path):
    table = frame(load(9)[:, None]).to_numpy()
    np.save(tmp_path / "b.npy", table)
    scipy.io.savemat(tmp_path / "b.mat", {"b": table, "steps": np.arange(4)})
    for name in "b.npy", "b.mat":
        assert np.array_equal(read_vector(tmp_path / name, layout="triplets"), load(9))


def test_the_columns_of_such_a_table_can_still_be_had(saved):
    path = saved(COMSOL + lines("{i} {j} {v}", b := np.array([[1.5], [-2.0], [4.0]])))
    for column in "Value", 3:
        assert read_vector(path, column=column).tolist() == b.ravel().tolist()
    assert read_vector(saved("0 1 5\n2 1 6\n4 1 7\n"), column="all").shape == (3, 3)
    assert read_vector(saved("r,c,z\n0.5,1,2\n3,4,5\n"), column="all").shape == (2, 3)
    assert read_vector(saved("1 1 5\n")).tolist() == [1, 1, 5]
    assert read_vector(saved("# dead wind\n1.5 2\n3 4\n"), column="wind").tolist() == [2, 4]


def test_zeros_at_the_end_come_from_the_matrix_only_if_the_list_leaves_out_zeros(saved):
    like = Model(sp.eye_array(5, format="csr"))
    assert read_vector(saved("1 1 2.5\n3 1 4.5\n"), like=like).tolist() == [2.5, 0, 4.5, 0, 0]
    assert read_vector(saved("1 1 2.5\n2 1 4.5\n"), like=like).tolist() == [2.5, 4.5]
    assert read_vector(saved("1 1 2.5\n3 1 4.5\n4 1 0\n")).tolist() == [2.5, 0, 4.5, 0]


def test_beside_an_abaqus_matrix_three_columns_are_never_taken_for_triplets(saved):
    like, path = Model(sp.eye_array(3, format="csr"), unknowns=np.array([[1, 1], [1, 2], [2, 1]])), "1,1,5\n2,1,6\n"
    with pytest.raises(FileFormatError, match="3 columns"):
        read_vector(saved(path), like=like)
    assert read_vector(saved(path), like=like, layout="abaqus").tolist() == [5, 0, 6]


def test_with_as_many_values_as_unknowns_none_was_lost(saved):
    assert read_vector(saved("Load at t = 0.5\n\n1\n\n3\n"), like=Model(sp.eye_array(2))).tolist() == [1, 3]


def petsc_vector(values, scalar):
    return np.array([1211214, len(values)], ">i4").tobytes() + np.asarray(values).astype(scalar).tobytes()


def loads_beside_noise(unit, every):
    """Assembly leaves a few true loads, and elsewhere noise of a few bits from cancellation."""
    rng = np.random.default_rng(0)
    b = rng.integers(-200, 200, 5000) * 2.0**-54 * unit
    b[every - 1 :: every] = unit * rng.standard_normal(5000 // every)
    return b


@pytest.mark.parametrize("every", [2, 20, 1200])
@pytest.mark.parametrize("unit", [2.0**-38, 1.0, 2.0**60])
def test_petscs_doubles_draw_no_warning(saved, unit, every):
    b = loads_beside_noise(unit, every)
    assert np.array_equal(read_vector(saved(petsc_vector(b, ">f8"))), b)


@pytest.mark.parametrize("b", [np.ones(50), load(50), np.tile([0, -9.81], 25), np.geomspace(1, 1e-20, 50)])
def test_petscs_singles_draw_no_warning(saved, b):
    assert np.array_equal(read_vector(saved(petsc_vector(b, ">f4"))), b.astype("f"))


@pytest.mark.parametrize("b", [np.ones(50), np.full(50, 0.1), np.cos(np.arange(50))])
def test_petscs_doubles_that_are_cut_in_half_do(saved, b):
    with pytest.warns(PrecondWarning, match="it is truncated"):
        read_vector(saved(petsc_vector(b, ">f8")[: 8 + 4 * 50]))
