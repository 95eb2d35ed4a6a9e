import numpy as np
import pyamg
import pytest
import scipy.sparse as sp
from scipy.sparse.linalg import spilu
from threadpoolctl import threadpool_info

from experiments.matrices.problems import elasticity, poisson
from precond.comparison import peers
from precond.comparison.methods import LABELS, NAMES, PEERS, split_names
from precond.comparison.pcg import pcg
from precond.comparison.report import Report
from precond.comparison.runs import compare
from precond.errors import InputError

# Kershaw's matrix is positive definite, but IC(0) meets a negative pivot.
KERSHAW = sp.csr_array([[3.0, -2, 0, 2], [-2, 3, -2, 0], [0, -2, 3, -2], [2, 0, -2, 3]])
GRID = poisson(12, 12)
PHASES = sp.diags_array(np.exp(1j * np.arange(144)))
HERMITIAN = sp.csr_array(PHASES @ GRID @ PHASES.conj())


def dense_pivots(A, shift):
    """IC(0) by the textbook's outer products."""
    W, pivots = A.toarray() + shift * np.diag(A.diagonal()), []
    for k in range(len(W)):
        pivots.append(W[k, k])
        W -= np.outer(W[:, k], W[k]) / W[k, k] * (A.toarray() != 0)
    return np.array(pivots)


@pytest.mark.parametrize("A", [GRID, HERMITIAN, KERSHAW], ids=["real", "complex", "breakdown"])
def test_ic_equals_the_shifted_matrix_on_its_pattern(A):
    M, dense = peers.IncompleteCholesky(A), A.toarray()
    L, r = M.L.toarray(), np.arange(len(dense), dtype=A.dtype)
    assert np.array_equal(L != 0, np.tril(dense) != 0)
    np.testing.assert_allclose(L @ L.conj().T * (dense != 0), dense + M.shift * np.diag(A.diagonal()), atol=1e-13)
    np.testing.assert_allclose(M.solve(r), np.linalg.solve(L @ L.conj().T, r), rtol=1e-10)
    assert (M.shift > 0) == (A is KERSHAW)


def test_the_shift_is_the_first_that_works_and_is_reported():
    report = Report(compare({"Kershaw": KERSHAW}, ["IC(0)"]))
    shift = report.records()[0]["methods"]["IC(0)"]["shift"]
    assert dense_pivots(KERSHAW, shift).min() > 0 > dense_pivots(KERSHAW, shift / 2).min()
    assert report.iterations().body[0][-1].startswith("*")
    assert any(f"Kershaw {shift:g}" in note for note in report.notes())


def test_ic_gives_up_on_a_matrix_that_is_far_from_definite():
    with pytest.raises(np.linalg.LinAlgError, match="not positive definite"):
        peers.IncompleteCholesky(sp.csr_array([[1.0, 1e9], [1e9, 1]]))


@pytest.mark.parametrize("A", [GRID, HERMITIAN], ids=["real", "complex"])
@pytest.mark.parametrize("setup", [peers.IncompleteCholesky, peers.smoothed_aggregation, peers.direct])
def test_a_peer_gives_lapacks_solution(A, setup):
    b = np.cos(np.arange(144)).astype(A.dtype)
    result = pcg(A, b, setup(A), rtol=1e-11, maxiter=1 if setup is peers.direct else 30)
    np.testing.assert_allclose(result.x, np.linalg.solve(A.toarray(), b), atol=1e-9)


def test_a_singular_matrix_is_a_breakdown_of_the_direct_solver():
    run = compare({"A": sp.csr_array(np.ones((2, 2)))}, ["Direct"], rhs=[1, 0]).rows[0].runs["Direct"]
    assert (run.converged, run.error) == (False, 0)


def test_amg_repeats_itself_and_leaves_the_global_generator_alone():
    before = np.random.get_state()[1:3]  # noqa: NPY002
    first, second = (peers.smoothed_aggregation(GRID).levels[0].P for _ in range(2))
    assert (first != second).nnz == 0
    np.testing.assert_equal(np.random.get_state()[1:3], before)  # noqa: NPY002


def test_sizes_count_what_is_stored():
    n, A = 50, poisson(50)
    own = {"dense": lambda A: np.eye(n), "spilu": lambda A: spilu(A.tocsc(), permc_spec="NATURAL"), "f": lambda A: abs}
    runs = compare({"A": A}, ["None", "Jacobi", "ILU(0)", *PEERS, "SM", "FSAI"], own).rows[0].runs
    levels = peers.smoothed_aggregation(A).levels
    coarse = sum(level.P.nnz for level in levels[:-1]) + sum(level.A.nnz for level in levels[1:])
    assert 2 * n - 1 <= runs.pop("Direct").size < n * n / 4
    assert [run.size for run in runs.values()] == [
        None,
        n,
        A.nnz,
        2 * n - 1,
        coarse,
        A.nnz,
        2 * n - 1,
        n * n,
        A.nnz,
        None,
    ]


class Diagonal:
    def __init__(self, A):
        self.diagonal = A.diagonal()

    def solve(self, r):
        return r / self.diagonal


def test_anything_with_solve_is_a_method():
    exact = spilu(GRID.tocsc(), drop_tol=0, fill_factor=100)
    own = {"made": lambda A: exact, "ready": exact, "class": Diagonal, "pyamg": peers.smoothed_aggregation}
    comparison = compare({"A": GRID}, ["Jacobi", "AMG"], own | {"hierarchy": pyamg.ruge_stuben_solver(GRID)})
    counts = {name: run.iterations for _, name, run in comparison.runs() if run.converged}
    assert (counts["made"], counts["ready"]) == (1, 1)
    assert (counts["class"], counts["pyamg"]) == (counts["Jacobi"], counts["AMG"])
    assert counts["hierarchy"] > 1  # One cycle, and not pyamg's whole iteration
    assert any("ready was set up beforehand" in note for note in Report(comparison).notes())


@pytest.mark.parametrize("threads", [1, 2])
def test_every_method_gets_the_stated_threads(threads):
    seen = set()

    def watch(A):
        seen.update(pool["num_threads"] for pool in threadpool_info())
        return Diagonal(A)

    comparison = compare({"A": GRID}, ["SM"], {"watch": watch}, threads=threads)
    assert seen == {threads} == {comparison.methods[0].setup(GRID).workers}
    assert f"ran on {threads} thread" in (note := Report(comparison).notes()[-1])
    assert f"numpy {np.__version__}" in note


def test_modes_and_a_load_come_from_files(tmp_path):
    A, B = elasticity(3)
    np.save(tmp_path / "modes.npy", B)
    np.savetxt(tmp_path / "modes.csv", B, delimiter=",")
    np.savetxt(tmp_path / "load.txt", B[:, 1])
    got = []
    own = {"mine": lambda A, B=None: got.append(B) or Diagonal(A)}
    modes = {"npy": tmp_path / "modes.npy", "csv": str(tmp_path / "modes.csv")}
    rows = compare(dict.fromkeys(["without", *modes], A), ["AMG"], own, rhs=tmp_path / "load.txt", modes=modes).rows
    without, npy, csv = (row.runs["AMG"].iterations for row in rows)
    assert npy == csv < without / 2
    np.testing.assert_array_equal(rows[0].case.b, B[:, 1])
    np.testing.assert_equal([got[0], got[-1]], [None, B])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"modes": np.ones((3, 144))}, "144 values"),
        ({"modes": np.zeros(144)}, "zero or not finite"),
        ({"modes": {"B": np.ones(144)}}, "no matrix of that name"),
        ({"rhs": "absent.npy"}, "absent.npy"),
        ({"close_up": "gird"}, "did you mean 'grid'"),
        ({"labels": {"nim": "x"}}, "'nim' is not among"),
        ({"threads": 0}, "at least 1"),
    ],
)
def test_a_mistake_is_named_before_any_run(options, message):
    with pytest.raises(InputError, match=message):
        compare({"grid": GRID}, [], {"mine": lambda A: pytest.fail("it ran")}, **options)


def test_auto_pcg_does_not_factorise_even_where_that_is_cheapest():
    run = compare({"A": poisson(300)}, ["Auto PCG"], kappa=False).rows[0].runs["Auto PCG"]
    assert run.converged
    assert run.iterations > 2
    assert run.size >= 300


def test_old_names_and_labels_give_the_same_table():
    old, new = (compare({"A": GRID}, names) for names in (["Cholesky", "Adaptive"], ["fsai", "Adaptive FSAI"]))
    assert Report(old).iterations() == Report(new).iterations()
    assert [heading for heading, _ in Report(old).iterations().groups[-2:]] == ["FSAI", "Adaptive FSAI"]
    assert old.rows[0].runs["FSAI"].iterations == new.rows[0].runs["Cholesky"].iterations
    assert list(old.rows[0].runs) == ["Cholesky", "Adaptive"]
    assert "Cholesky" not in Report(old).text()
    assert set(LABELS) <= set(NAMES)
    assert split_names("sm ilu, Adaptive FSAI,,Auto PCG") == ["sm", "ilu", "Adaptive FSAI", "Auto PCG"]


def test_an_own_method_may_still_have_a_name_that_is_now_built_in():
    comparison = compare({"A": GRID}, ["Cholesky"], {"AMG": Diagonal, "FSAI": Diagonal})
    assert [comparison.label(name) for name in comparison.names] == ["FSAI", "AMG", "FSAI (own)"]
    with pytest.raises(InputError, match="built-in"):
        compare({"A": GRID}, ["AMG"], {"AMG": Diagonal})
