"""Real matrices and real MPI runs for the tests."""

import os
import subprocess
from functools import cache
from pathlib import Path

import pytest
import scipy.io
import scipy.sparse as sp

from experiments.harness.launcher import find_mpiexec, mpiexec_command

ROOT = Path(__file__).resolve().parents[1]


def matrix_folder():
    """The folder of GROUP/NAME.mtx.gz. Skips when none is named; a wrong name fails."""
    if not os.environ.get("PRECOND_MATRICES"):
        pytest.skip("set PRECOND_MATRICES to a folder of SuiteSparse matrices")
    folder = Path(os.environ["PRECOND_MATRICES"]).resolve()
    assert folder.is_dir(), f"PRECOND_MATRICES names {folder}, which is not a folder"
    return folder


def formats_folder():
    """Real files in other formats: PRECOND_FORMATS, or `formats` beside the matrix folder."""
    folder = Path(os.environ.get("PRECOND_FORMATS") or matrix_folder().parent / "formats").resolve()
    if not folder.is_dir():
        pytest.skip("set PRECOND_FORMATS to a folder of sample files")
    return folder


@cache
def real_matrix(name):
    """The collection's matrix GROUP/NAME, read by SciPy."""
    return sp.csr_array(scipy.io.mmread(matrix_folder() / f"{name}.mtx.gz", spmatrix=False))


def mpiexec(ranks, *arguments, timeout=240, **options):
    """Run `python ARGUMENTS` on real ranks."""
    if find_mpiexec() is None:
        pytest.skip("no mpiexec: install the extra `mpi`")
    command = [*mpiexec_command(ranks), *map(str, arguments)]
    options.setdefault("cwd", ROOT)
    return subprocess.run(command, capture_output=True, text=True, timeout=timeout, check=False, **options)
