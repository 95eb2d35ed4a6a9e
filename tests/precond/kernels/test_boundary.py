"""The one way to call a kernel, and the variants of the library."""

import os
import pickle
import subprocess
import sys
from fractions import Fraction

import numpy as np
import pytest
import scipy.sparse as sp

from precond import MultilevelPreconditioner, solve
from precond.kernels import library
from precond.kernels.declare import kernel
from precond.kernels.layout import Groups, Pattern
from precond.kernels.residual import column_norms
from precond.kernels.signatures import In, float64
from precond.kernels.structure import find_groups, lower_bound, mirror_values, survey_rows
from precond.operators.residual import accurate_residual
from tests.cases import assert_close, poisson
from tests.support import ROOT

A = poisson(3, 3)
PATTERN = Pattern(A.indptr, A.indices)


def frozen(array):
    array = array.copy()
    array.flags.writeable = False
    return array


def python(code, **variables):
    command = [sys.executable, "-c", code]
    return subprocess.run(command, cwd=ROOT, env=os.environ | variables, capture_output=True, check=False)


@pytest.mark.parametrize(
    ("place", "value", "fault"),
    [
        (0, (A.indptr,), "pattern must be a Pattern of 2 items"),
        (0, (*PATTERN, A.indices), "pattern must be a Pattern of 2 items"),
        (0, list(PATTERN), "pattern must be a Pattern of 2 items"),
        (0, PATTERN._replace(rows=A.indices.astype(np.int64)), "pattern.rows must be of int32, not int64"),
        (1, A.data.astype(np.float16), "values must be of float64, not float16"),
        (1, A.data.astype(A.data.dtype.newbyteorder()), "values must be of float64, not [<>]f8"),
        (1, A.data[:, None], "values must be of rank 1, not 2"),
        (1, A.data.repeat(2)[::2], "values must be C-contiguous"),
        (1, A.data.tolist(), "values must be an array, not list"),
        (2, 0.0, "first must be int, not float"),
        (2, None, "first must be int, not NoneType"),
        (2, 1 << 64, "does not fit in 64 bits"),
        (4, frozen(np.zeros(9, np.int32)), "cursor must be writable"),
    ],
)
def test_a_wrong_argument_raises_and_nothing_runs(place, value, fault):
    arguments = [PATTERN, A.data, 0, 9, np.zeros(9, np.int32), mirrored := np.zeros(A.nnz)]
    with pytest.raises(TypeError, match=fault):
        mirror_values(*arguments[:place], value, *arguments[place + 1 :])
    assert not mirrored.any()
    mirror_values(*arguments)
    assert (mirrored == A.data).all()


def test_other_wrong_calls():
    with pytest.raises(TypeError, match="takes 3 arguments, not 2"):
        find_groups(PATTERN, False)
    with pytest.raises(TypeError, match=r"groups\.members must be writable"):
        find_groups(PATTERN, False, Groups(np.zeros(9, np.int32), frozen(np.zeros(9, np.int32))))
    with pytest.raises(TypeError, match="X must be C-contiguous"):
        column_norms(np.ones(4), np.ones((4, 2), order="F"), np.zeros((3, 2)))
    with pytest.raises(TypeError, match="only within compiled kernels"):
        lower_bound(A.indices, 0, 1, 0)


def test_a_kernel_that_the_library_lacks_is_refused():
    @kernel
    def unbuilt(x: In[float64]) -> None: ...

    with pytest.raises(library.KernelError, match="built from other sources"):
        unbuilt(np.ones(1))


def test_inputs_may_be_read_only_or_unpickled_and_numbers_may_be_numpys():
    arrays = (frozen(A.indptr), frozen(A.indices)), pickle.loads(pickle.dumps(A.data))
    result = survey_rows(*arrays, 0, 1, upper := np.zeros(9, np.int32), np.zeros(9), np.uint8(0), 9)
    assert repr(result) == "(True, 0)"
    assert (A.indices[upper] == np.arange(9)).all()


@pytest.mark.parametrize("width", [2, 3, 4, 5, 6, 7, 12])
@pytest.mark.parametrize("unit", [1.0, 1e-40, 1 + 0j, 1e-40 + 0j])
def test_any_number_of_near_null_vectors_in_any_type(width, unit):
    matrix, x = unit * sp.kron(poisson(12, 12), np.eye(width) + 0.1, "csr"), np.cos(np.arange(144 * width))
    M = MultilevelPreconditioner(matrix, B=np.tile(np.eye(width), (144, 1)), blocksize=width)
    assert len(M.info.sizes) > 1
    assert M.info.sizes[1] % width == 0
    assert_close(solve(matrix, matrix @ x, M, rtol=1e-11).x, x, 1e-8)


def exact_residual_errors():
    """Relative to the residual, where b is A x as rounded, so that the residual is all rounding."""
    rng = np.random.default_rng(0)
    B, x = sp.csr_array(rng.standard_normal((20, 20))), rng.standard_normal(20)
    r = accurate_residual(B, np.ones(20), (b := B @ x)[:, None], x[:, None])[0].ravel()
    rows = zip(b, B.toarray(), strict=True)
    exact = [Fraction(own) - sum(Fraction(a) * Fraction(v) for a, v in zip(row, x, strict=True)) for own, row in rows]
    return abs(r - np.array(exact, float)).max() / abs(r).max()


ON_A_VARIANT = """
import runpy, numpy as np, precond
from precond.kernels.library import variant
from tests.cases import assert_close, poisson
assert runpy.run_path("tests/precond/kernels/test_boundary.py")["exact_residual_errors"]() < 1e-12
A = poisson(20, 20)
x = np.cos(np.arange(A.shape[0] * 8)).reshape(-1, 8)
for method in ("jacobi", "factor", "multilevel", "direct"):
    assert_close(precond.solve(A, A @ x, method=method, rtol=1e-11).x, x, 1e-8)
for n in (9, 150):
    dense = np.eye(n) + 1 / (1 + np.add.outer(np.arange(n), np.arange(n)))
    K = precond.inverse_root(dense, 2).toarray()
    assert_close(K @ dense @ K, np.eye(n), 1e-11)
print(variant())
"""


@pytest.mark.parametrize("variant", library.variants())
def test_each_variant_that_this_processor_runs(variant):
    done = python(ON_A_VARIANT, PRECOND_CPU=variant)
    assert done.stdout.split() == [variant.encode()], done.stderr.decode()


def test_the_variants_are_those_that_numpy_finds():
    found = getattr(np, "_core", None) or np.core
    features = found._multiarray_umath.__cpu_features__
    expected = ["baseline", *["avx2"] * (features["AVX2"] and features["FMA3"]), *["avx512"] * features["AVX512_SKX"]]
    assert library.variants() == (expected if features["SSE2"] else ["neon"])


def test_the_command_names_its_variant_and_refuses_one_that_cannot_run():
    code = "import sys; from precond.cli import main; sys.exit(main(['--version']))"
    assert f"({library.variants()[0]} kernels)" in python(code, PRECOND_CPU=library.variants()[0]).stdout.decode()
    refused = python(code, PRECOND_CPU="sve")
    assert (refused.returncode, b"PRECOND_CPU is 'sve'" in refused.stderr) == (2, True)


@pytest.mark.skipif(not library.checks_bounds(), reason="only `make test-bounds` checks indices")
@pytest.mark.parametrize("columns", [1, 8], ids=["a number", "eight lanes"])
def test_an_overrun_raises(columns):
    column_norms(np.ones(2), np.ones((2, columns)), np.zeros((3, columns)))
    with pytest.raises(IndexError, match="column_norms indexed an array out of bounds"):
        column_norms(np.ones(2), np.ones((2, columns)), np.zeros((2, columns)))


def test_a_first_solve_loads_only_what_it_uses():
    code = """
import sys, precond
assert "numpy" not in sys.modules
import numpy as np, scipy.sparse as sp
A = sp.diags_array([-1.0, 4.0, -1.0], offsets=[-1, 0, 1], shape=(50, 50))
precond.solve(A, np.ones(50), precond.SubmatrixPreconditioner(A))
print(*sys.modules)
"""
    loaded = set(python(code).stdout.decode().split())
    assert "precond.solver" in loaded
    assert not loaded & {"numba", "llvmlite", "tqdm", "rslab", "h5py", "scipy.io"}
    assert not loaded & {"precond.files.read", "precond.compiler", "precond.operators.multilevel.hierarchy"}
