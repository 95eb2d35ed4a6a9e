"""The functions that take a communicator run on real ranks. Only they import PETSc."""

import itertools

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.sparse.linalg import cg, spsolve

from experiments.benchmarks.distributed_ranks import petsc_matrix
from precond import InputError, NotPositiveDefiniteError, NotSymmetricError, SubmatrixPreconditioner
from precond.petsc import SubmatrixPC
from tests.cases import poisson
from tests.support import real_matrix

FROM_OPTIONS = {"pc_type": "python", "pc_python_type": "precond.petsc.SubmatrixPC"}
UNITS = sp.diags_array(np.random.default_rng(0).uniform(1, 3, 8**3))
A = sp.csr_array(UNITS @ poisson(8, 8, 8) @ UNITS)
B = np.random.default_rng(1).normal(size=8**3)
CUTS = {"1": [], "2": [200], "4": [128, 256, 384], "4, some empty": [0, 301, 301]}
_prefixes = (f"case{number}_" for number in itertools.count())


def spans(cuts, n=8**3):
    return list(map(slice, [0, *cuts], [*cuts, n]))


def solver(matrix, context=None, **options):
    from petsc4py import PETSc

    ksp = PETSc.KSP().create(matrix.getComm())
    ksp.setOptionsPrefix(next(_prefixes))
    ksp.setOperators(matrix)
    if context is not None:
        ksp.getPC().setType("python")
        ksp.getPC().setPythonContext(context)
    defaults = {"ksp_type": "cg", "ksp_norm_type": "unpreconditioned", "ksp_rtol": 1e-9}
    configure(ksp, **(defaults | (FROM_OPTIONS if context is None else {}) | options))
    return ksp


def configure(ksp, **options):
    from petsc4py import PETSc

    for name, value in options.items():
        PETSc.Options(ksp)[name] = value
    ksp.setFromOptions()


def applied(action, matrix, values):
    x, y = matrix.createVecs()
    x.setArray(values)
    action(x, y)
    assert np.array_equal(x.getArray(), values)
    return y.getArray().copy()


def joined(results):
    """The ranks' pieces of each vector."""
    return [np.concatenate(pieces) for pieces in zip(*results, strict=True)]


def assert_close(found, expected, tolerance=1e-12):
    assert np.linalg.norm(found - expected) <= tolerance * np.linalg.norm(expected)


def all_products(comm, own, method):
    matrix, context = petsc_matrix(A[own], comm), SubmatrixPC(method=method)
    pc = solver(matrix, context).getPC()
    pc.setUp()
    assert context.KH.getType() == ("seqaij" if comm.size == 1 else "mpiaij")
    assert context.K.getOwnershipRange() == context.KH.getOwnershipRange() == (own.start, own.stop)
    actions = pc.apply, pc.applyTranspose, pc.applySymmetricLeft, pc.applySymmetricRight, context.K.mult
    return [applied(action, matrix, B[own]) for action in actions]


@pytest.mark.parametrize("method", ["root", "cholesky"])
@pytest.mark.parametrize("cuts", CUTS)
def test_products_are_those_of_the_serial_factor(ranks, cuts, method):
    K = SubmatrixPreconditioner(A, method=method).K
    found = joined(ranks.run(all_products, spans(CUTS[cuts]), method=method))
    for product, expected in zip(found, [K @ (K.T @ B), K @ (K.T @ B), K.T @ B, K @ B, K @ B], strict=True):
        assert_close(product, expected)


def solved(comm, own, whole=A, b=B, **options):
    matrix = petsc_matrix(whole[own], comm)
    ksp = solver(matrix, **options)
    x = applied(ksp.solve, matrix, b[own])
    assert ksp.getConvergedReason() > 0
    return x, [ksp.getIterationNumber()]


def scipy_iterations(whole, b, rtol, **options):
    steps = []
    assert cg(whole, b, rtol=rtol, M=SubmatrixPreconditioner(whole, **options), callback=steps.append)[1] == 0
    return len(steps)


@pytest.mark.parametrize("cuts", CUTS)
def test_petscs_cg_takes_the_iterations_of_scipys(ranks, cuts):
    x, counts = joined(ranks.run(solved, spans(CUTS[cuts])))
    assert_close(x, spsolve(A, B), 1e-7)
    assert set(counts) == {scipy_iterations(A, B, 1e-9)}


@pytest.mark.parametrize("name", ["HB/bcsstk14", "HB/bcsstk16"])
def test_iterations_on_stiff_matrices_stay_while_block_jacobis_grow(ranks, name):
    whole = real_matrix(name)
    n = whole.shape[0]
    problem = {"whole": whole, "b": np.ones(n), "ksp_rtol": 1e-6}

    def counts(**options):
        partitions = [spans([n * rank // size for rank in range(1, size)], n) for size in (1, 2, 4)]
        return np.array([ranks.run(solved, own, **problem, **options)[0][1][0] for own in partitions])

    ours, theirs = counts(), counts(pc_type="bjacobi", sub_pc_type="icc")
    assert abs(ours / scipy_iterations(whole, np.ones(n), 1e-6) - 1).max() <= 0.02
    assert theirs[2] > 1.02 * theirs[0]


def test_symmetric_side_solves_the_split_system(ranks):
    options = {"ksp_type": "gmres", "ksp_pc_side": "symmetric", "ksp_norm_type": "preconditioned"}
    assert_close(joined(ranks.run(solved, spans([200]), **options))[0], spsolve(A, B), 1e-6)


def preconditioned(comm, own, kind=None, arguments=None, **options):
    from petsc4py import PETSc

    matrix = petsc_matrix(A[own], comm)
    if kind is not None:
        matrix.setOption(PETSc.Mat.Option.SYMMETRIC, True)
        matrix = matrix.convert(kind, PETSc.Mat())
    ksp = solver(matrix, None if arguments is None else SubmatrixPC(**arguments), **options)
    return [applied(ksp.getPC().apply, matrix, B[own])]


@pytest.mark.filterwarnings("ignore::precond.PrecondWarning")
@pytest.mark.parametrize(
    ("arguments", "database", "meant"),
    [
        (None, {"method": "cholesky", "workers": 2}, {"method": "cholesky"}),
        (None, {"scale": None, "drop_tol": "0.08"}, {"scale": True, "drop_tol": 0.08}),
        (None, {"max_size": 4}, {"max_size": 4}),
        ({"scale": True, "max_size": 4}, {}, {"scale": True, "max_size": 4}),
        ({"scale": True, "max_size": 4, "drop_tol": 0.08}, {"scale": "false", "max_size": "none"}, {"drop_tol": 0.08}),
    ],
)
def test_options_from_code_and_from_the_database(ranks, arguments, database, meant):
    options = {f"pc_submatrix_{name}": value for name, value in database.items()}
    (y,) = joined(ranks.run(preconditioned, spans([200]), arguments=arguments, **options))
    assert_close(y, SubmatrixPreconditioner(A, **meant) @ B)


@pytest.mark.parametrize("kind", ["baij", "sbaij", "dense"])
@pytest.mark.parametrize("cuts", ["1", "2"])
def test_other_matrix_types(ranks, kind, cuts):
    assert_close(joined(ranks.run(preconditioned, spans(CUTS[cuts]), kind=kind))[0], SubmatrixPreconditioner(A) @ B)


def after_changes(comm, own):
    matrix = petsc_matrix(A[own], comm)
    ksp = solver(matrix)
    pc, results = ksp.getPC(), []

    def note():
        applied(ksp.solve, matrix, B[own])
        results.append(applied(pc.apply, matrix, B[own]))
        return pc.getPythonContext().info

    assert note() is note()
    matrix.shift(5)
    note()
    pc.setReusePreconditioner(True)
    matrix.shift(5)
    note()
    pc.setReusePreconditioner(False)
    ksp.setOperators(matrix, petsc_matrix(poisson(8**3)[own], comm))
    note()
    configure(ksp, pc_submatrix_method="cholesky")
    note()
    return results


@pytest.mark.parametrize("cuts", ["1", "2", "4"])
def test_a_changed_operator_or_option_brings_a_new_set_up(ranks, cuts):
    shifted, chain = A + 5 * sp.eye_array(8**3), poisson(8**3)
    expected = [SubmatrixPreconditioner(each) for each in (A, A, shifted, shifted, chain)]
    expected.append(SubmatrixPreconditioner(chain, method="cholesky"))
    for y, M in zip(joined(ranks.run(after_changes, spans(CUTS[cuts]))), expected, strict=True):
        assert_close(y, M @ B)


def viewed(comm, own, path):
    from petsc4py import PETSc

    ksp, viewer = (
        solver(petsc_matrix(A[own], comm), pc_submatrix_scale=True),
        PETSc.Viewer().createASCII(path, comm=comm),
    )
    ksp.getPC().view(viewer)
    ksp.setUp()
    ksp.view(viewer)
    viewer.destroy()


def test_view_describes_the_factor_once(ranks, tmp_path):
    ranks.run(viewed, spans(CUTS["4"]), path=str(tmp_path / "view.txt"))
    text = (tmp_path / "view.txt").read_text()
    assert text.count("method=root, scale=True") == 2
    for line in "not set up yet", f"512 columns, {A.nnz} non-zeros, largest submatrix 7", "128 ghost rows":
        assert text.count(line) == 1


def failure(action):
    """The Python exception behind a call. Newer versions of petsc4py wrap it."""
    try:
        action()
    except Exception as error:
        return error.__cause__ or error
    return None


def spoiled(comm, own):
    matrix = petsc_matrix(A[own], comm)
    ksp = solver(matrix)
    applied(ksp.solve, matrix, B[own])
    errors = []
    for i, j, value in (500, 501, 7.0), (500, 500, -1.0):
        matrix.setValue(i, j, value)
        matrix.assemble()
        ksp.setOperators(matrix)  # Otherwise PETSc sets up inside the solve, which no error leaves in order.
        errors += [failure(lambda: applied(ksp.solve, matrix, B[own])) for _ in range(2)]
        matrix.setValue(i, j, A[i, j])
        matrix.assemble()
    return [(type(error), str(error)) for error in errors], applied(ksp.solve, matrix, B[own])


@pytest.mark.parametrize("cuts", ["1", "4"])
def test_a_bad_matrix_fails_on_all_ranks_until_it_is_mended(ranks, cuts):
    errors, pieces = zip(*ranks.run(spoiled, spans(CUTS[cuts])), strict=True)
    for seen in errors:
        assert [kind for kind, _ in seen] == [NotSymmetricError] * 2 + [NotPositiveDefiniteError] * 2
        assert "A[500, 501] = 7.0" in seen[0][1]
    assert_close(np.concatenate(pieces), spsolve(A, B), 1e-7)


def misconfigured(comm, own, **options):
    return failure(lambda: solver(petsc_matrix(A[own], comm), **options))


@pytest.mark.parametrize(
    ("name", "value", "message"),
    [
        ("method", "lu", "method must be one of"),
        ("scale", "maybe", "pc_submatrix_scale must be true or false, not 'maybe'"),
        ("drop_tol", None, "pc_submatrix_drop_tol must be a number"),
        ("max_size", "1.5", "pc_submatrix_max_size must be an integer"),
        ("workers", 0, "workers must be at least 1"),
        ("dtype", "single", "pc_submatrix_dtype is not supported"),
        ("pattern", "dense", "a power of A, or adaptive"),
    ],
)
def test_bad_options(ranks, name, value, message):
    for error in ranks.outcomes(misconfigured, spans([200]), **{f"pc_submatrix_{name}": value}):
        assert isinstance(error, InputError)
        assert message in str(error)


def without_entries(comm, own):
    from petsc4py import PETSc

    shell = PETSc.Mat().createPython(8**3, context=object(), comm=comm)
    shell.setUp()
    return failure(solver(shell).setUp)


def unassembled(comm, own):
    matrix = petsc_matrix(A[own], comm)
    if comm.rank == 0:
        matrix.setValue(0, 0, 9.0)
    return failure(solver(matrix).getPC().setUp)


@pytest.mark.parametrize(("job", "message"), [(without_entries, "entries are needed"), (unassembled, "not assembled")])
def test_a_matrix_that_cannot_be_read(ranks, job, message):
    for error in ranks.outcomes(job, spans([200])):
        assert isinstance(error, InputError)
        assert message in str(error)


def neumann(comm, own, whole, b):
    from petsc4py import PETSc

    matrix = petsc_matrix(whole[own], comm)
    matrix.setNullSpace(PETSc.NullSpace().create(constant=True, comm=comm))
    return [applied(solver(matrix).solve, matrix, b[own])]


def test_a_singular_matrix_with_its_null_space(ranks):
    whole = sp.csr_array(poisson(8, 8, 8) - sp.diags_array(poisson(8, 8, 8).sum(axis=1)))
    (x,) = joined(ranks.run(neumann, spans([200]), whole=whole, b=B - B.mean()))
    assert_close(whole @ x, B - B.mean(), 1e-8)


def freed(comm, own):
    context = SubmatrixPC()
    ksp = solver(petsc_matrix(A[own], comm), context)
    ksp.setUp()
    KH = context.KH
    assert KH.handle
    ksp.destroy()
    return KH.handle, context.K


def test_destroying_the_solver_frees_the_factor(ranks):
    assert ranks.run(freed, spans([200])) == [(0, None)] * 2


def shared_context(comm, own):
    matrix, context = petsc_matrix(A[own], comm), SubmatrixPC()
    first, second = solver(matrix, context), solver(matrix, context)
    first.setUp()
    error = failure(second.setUp)
    second.destroy()
    return error, applied(first.getPC().apply, matrix, B[own])


def test_one_context_serves_one_pc(ranks):
    errors, pieces = zip(*ranks.run(shared_context, spans([200])), strict=True)
    assert all("one for each PC" in str(error) for error in errors)
    assert_close(np.concatenate(pieces), SubmatrixPreconditioner(A) @ B)


def references(comm, own):
    ksp = solver(petsc_matrix(A[own], comm), pc_type="jacobi")
    pc = ksp.getPC()
    counts = [pc.getRefCount()]
    pc.setType("python")
    for change in (lambda: pc.setPythonContext(SubmatrixPC()),) * 2 + (pc.setUp, lambda: pc.setType("jacobi")):
        change()
        counts.append(pc.getRefCount())
    return counts


def test_the_pcs_reference_count_is_left_alone(ranks):
    assert ranks.run(references, spans([200])) == [[2] * 5] * 2


def in_own_scalars(comm, own):
    from petsc4py import PETSc

    phases = np.exp(1j * np.arange(8**3)) if np.dtype(PETSc.ScalarType).kind == "c" else np.sign(B)
    whole, b = sp.csr_array(sp.diags_array(phases) @ A @ sp.diags_array(phases.conj())), B * phases[::-1]
    matrix = petsc_matrix(whole[own], comm)
    ksp = solver(matrix)
    pc = ksp.getPC()
    pc.setUp()
    actions = pc.apply, pc.applyTranspose, pc.applySymmetricLeft, pc.getPythonContext().K.mult, ksp.solve
    return whole, b, [applied(action, matrix, b[own]) for action in actions]


@pytest.mark.parametrize("cuts", ["1", "4, some empty"])
def test_a_hermitian_matrix_if_petsc_is_complex_and_else_a_symmetric_one(ranks, cuts):
    (whole, *_), (b, *_), pieces = zip(*ranks.run(in_own_scalars, spans(CUTS[cuts])), strict=True)
    K = SubmatrixPreconditioner(whole).K
    M = K @ K.conj().T
    for found, expected in zip(joined(pieces), [M @ b, M.T @ b, K.conj().T @ b, K @ b, spsolve(whole, b)], strict=True):
        assert_close(found, expected, 1e-7)
