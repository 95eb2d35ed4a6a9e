"""Ranks on three hosts give the results of one."""

import importlib.util
import json
import socket
import subprocess
import sys
from itertools import pairwise
from pathlib import Path

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.sparse.linalg import spsolve

from precond import NotPositiveDefiniteError, SubmatrixPreconditioner, make_preconditioner
from precond.distributed import local_columns
from precond.parallel.schedules import SCHEDULES
from tests.cases import assert_close, assert_identical, poisson, random_definite
from tests.experiments.test_suitesparse_table import counts
from tests.hosts.network import RANKS, SLOTS
from tests.support import ROOT, matrix_folder

LARGE = poisson(40, 40, 40)  # It goes into windows, and the ranks of a host pool their columns.
ADAPTIVE = {"method": "cholesky", "pattern": "adaptive"}


def on_root(A):
    return [A] + [None] * (RANKS - 1)


def row_blocks(array):
    edges = np.linspace(0, array.shape[0], RANKS + 1).astype(int)
    return [array[first:stop] for first, stop in pairwise(edges)]


def host_name(comm, _):
    return socket.gethostname()


def constructed(comm, A, build=SubmatrixPreconditioner, **options):
    M = build(A, comm=comm, **options)
    return M.K, M @ np.cos(np.arange(M.shape[0])), "memfd:precond" in Path("/proc/self/maps").read_text()


def own_columns(comm, rows, **options):
    return local_columns(rows, comm, **options)


def solved_by_petsc(comm, part, **options):
    from precond.petsc import solve

    return solve(*part, comm=comm, **options)


def test_the_ranks_are_on_their_hosts_and_a_crosses_the_network(network, ranks):
    assert ranks.run(host_name, [None] * RANKS) == [name for name, slots in SLOTS.items() for _ in range(slots)]
    before = {name: network.received(name) for name in SLOTS}
    assert [shares for *_, shares in ranks.run(constructed, on_root(LARGE))] == [False, True, True, False]
    alone, pair = (network.received(name) - before[name] for name in ("precond-c", "precond-b"))
    assert min(alone, pair) > LARGE.data.nbytes + LARGE.indices.nbytes


@pytest.mark.parametrize("schedule", SCHEDULES)
@pytest.mark.parametrize(
    ("A", "options"),
    [(LARGE, {}), (LARGE, ADAPTIVE), (random_definite(90, is_complex=True), {"scale": True, "drop_tol": 0.02})],
    ids=["root", "adaptive", "small"],
)
def test_the_constructor_gives_the_same_bits(ranks, schedule, A, options):
    K, product, _ = constructed(None, A, **options)
    for theirs, their_product, _ in ranks.run(constructed, on_root(A), schedule=schedule, **options):
        assert_identical(theirs, K)
        assert np.array_equal(their_product, product)


def test_make_preconditioner_gives_the_same_factor(ranks):
    for K, *_ in ranks.run(constructed, on_root(LARGE), build=make_preconditioner):
        assert_identical(K, make_preconditioner(LARGE, method="factor").K)


def test_an_error_on_one_host_is_raised_on_all(ranks):
    indefinite = sp.block_diag([LARGE, [[1.0, 2.0], [2.0, 1.0]]], format="csr")
    assert all(isinstance(each, NotPositiveDefiniteError) for each in ranks.outcomes(constructed, on_root(indefinite)))


@pytest.mark.parametrize("options", [{}, ADAPTIVE], ids=["root", "adaptive"])
def test_local_columns_are_those_of_one_process(ranks, options):
    A = poisson(20, 21, 22)
    K = sp.hstack(ranks.run(own_columns, row_blocks(A), **options))
    assert abs(K - SubmatrixPreconditioner(A, **options).K).max() < 1e-12


@pytest.mark.skipif(not importlib.util.find_spec("petsc4py"), reason="`make test-hosts` runs this with Debian's PETSc")
@pytest.mark.parametrize("A", [poisson(60, 60), poisson(16, 16, 16)], ids=["plane", "solid"])
def test_petsc_solve_gives_the_result_of_one_host(ranks, one_host, A):
    b = np.cos(np.arange(A.shape[0]))
    parts = list(zip(row_blocks(A), row_blocks(b), strict=True))
    spread, together = (each.run(solved_by_petsc, parts, rtol=1e-10) for each in (ranks, one_host))
    assert {(r.converged, r.method, r.iterations) for r in spread} == {
        (True, together[0].method, together[0].iterations)
    }
    assert_close(np.concatenate([result.x for result in spread]), spsolve(A.tocsc(), b), 1e-8)


def test_the_table_has_the_counts_of_one_process(network, tmp_path):
    def table(launcher, name):
        options = ["--offline", "--matrices", matrix_folder(), "--no-kappa", "--json", "--output", tmp_path / name]
        command = [*launcher, "-m", "experiments.suitesparse_table", "1138_bus", "bcsstk16", "--check", *options]
        run = subprocess.run(command, cwd=ROOT, stdin=subprocess.DEVNULL, capture_output=True, text=True, timeout=200)
        assert run.returncode == 0, run.stderr
        return run.stdout

    spread, alone = table(network.mpiexec(), "spread"), table([sys.executable], "alone")
    assert json.loads(spread)["ranks"] == RANKS
    assert counts(spread) == counts(alone)
