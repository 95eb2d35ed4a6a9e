"""Each rank's columns of K."""

import time
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..errors import InputError, warn
from ..inputs import CheckedMatrix, check_dtype, check_workers
from ..inputs.sparse import compressed
from ..kernels.layout import Pattern
from ..parallel.collectives import agreed, check_comm, require_same, share_of_cores
from ..submatrix.columns.runner import Runner
from ..submatrix.factor import Recipe, build_factor, check_recipe, owned_columns, to_csc
from . import kernels
from .block import Block, check_rows, index_type, row_edges, with_global_indices
from .exchange import Exchange
from .ghosts import capped_pattern, fetch_couplings, find_ghosts
from .local import local_matrix
from .symmetry import hermitian_block


@dataclass(frozen=True)
class DistributedInfo:
    """The record of a distributed set-up. The first six fields are of the whole K, and the rest are this rank's."""

    n: int
    nnz: int
    largest: int
    capped: int  # columns cut to max_size
    regularised: int  # columns whose submatrix was singular to rounding
    ranks: int
    columns: range  # the columns of K, and rows of A, that are here
    ghosts: int  # rows of other ranks that the submatrices reach
    neighbours: int
    bytes_sent: int  # to neighbours
    bytes_received: int
    rounds: int  # of messages; before each, every rank tells every other one count, of 8 bytes
    workers: int
    setup_time: float
    communication_time: float  # in those rounds, waiting included


def local_columns(
    A_rows: Any,
    comm: Any,
    *,
    method: str = "root",
    scale: bool = False,
    drop_tol: float = 0.0,
    max_size: int | None = 512,
    dtype: Any = None,
    workers: int | None = None,
    return_info: bool = False,
    pattern: Any = None,
    blocksize: Any = 1,
) -> Any:
    """This rank's columns of the K of `SubmatrixPreconditioner`, from this rank's rows of A. Collective.

    No rank holds anything of global size, and K does not depend on the partition beyond rounding.
    Bad input on any rank raises on all.

    Parameters
    ----------
    A_rows : sparse or dense matrix, n_local × n
        Whole rows of a symmetric (Hermitian) positive definite A, with global column indices. Rank 0 has the first
        rows, rank 1 the next, and so on; a block may be of any height, even 0. It is never changed.
    comm : mpi4py communicator
    method, scale, drop_tol, max_size, dtype
        As for `SubmatrixPreconditioner`, and the same on every rank.
    workers : int, optional
        This rank's threads. The default is the cores that it may use, shared among its node's ranks.
    return_info : bool
        Return a `DistributedInfo` too.
    pattern, blocksize
        Only their defaults are supported: K has A's own pattern.

    Returns
    -------
    K_columns : scipy.sparse.csc_array, n × n_local
        Its indices are 64-bit if n is 2³¹ or more. The preconditioner is M = K Kᴴ.
    info : DistributedInfo
        If return_info is true.

    Examples
    --------
    >>> from mpi4py import MPI
    >>> from scipy.sparse import diags_array
    >>> comm, n = MPI.COMM_WORLD, 100
    >>> first, stop = n * comm.rank // comm.size, n * (comm.rank + 1) // comm.size
    >>> rows = diags_array([-1.0, 2.5, -1.0], offsets=[first - 1, first, first + 1], shape=(stop - first, n))
    >>> local_columns(rows, comm).shape == (n, stop - first)
    True
    """
    began = time.perf_counter()
    if check_comm(comm) is None or comm.Is_inter():
        raise TypeError(
            f"comm must be an mpi4py intracommunicator, such as MPI.COMM_WORLD, not {comm!r}; "
            "without MPI, use SubmatrixPreconditioner(A).K"
        )
    cores = share_of_cores(comm)
    with agreed(comm):
        _refuse_other_patterns(pattern, blocksize)
        recipe = check_recipe(0, method, scale=scale, drop_tol=drop_tol, max_size=max_size)
        precision, workers = check_dtype(dtype, False), check_workers(cores if workers is None else workers)
        csr, rounding = check_rows(A_rows)
    options = f"method={method}, scale={recipe.scale}, drop_tol={recipe.drop_tol}, max_size={max_size}"
    require_same(comm, f"({options}, dtype={precision})", "the options")
    shapes, types, roundings = zip(*comm.allgather((csr.shape, csr.dtype.char, rounding)), strict=True)
    edges = row_edges(list(shapes))
    with agreed(comm):
        block = Block(with_global_indices(csr, np.result_type(*set(types))), int(edges[comm.rank]))
    with Exchange(comm, edges) as exchange:
        K, info = block_columns(block, exchange, recipe, precision, max(roundings), workers, began)
    return (K, info) if return_info else K


def _refuse_other_patterns(pattern: Any, blocksize: Any) -> None:
    for name, value in ("pattern", 1 if pattern is None else pattern), ("blocksize", blocksize):
        if not (isinstance(value, int | np.integer) and value == 1):
            raise InputError(
                f"{name} is not supported for a matrix that is divided by rows, where K has A's own pattern; "
                f"leave it out, or use SubmatrixPreconditioner(A, {name}=..., comm=comm) if A fits on one rank"
            )


def block_columns(
    block: Block, exchange: Exchange, recipe: Recipe, precision: np.dtype, rounding: float, workers: int, began: float
) -> tuple[sp.csc_array, DistributedInfo]:
    """The set-up, once the ranks agree on sizes, types and options. Collective."""
    block, diagonal = hermitian_block(block, rounding, exchange)
    ghosts, facts, long = find_ghosts(block, diagonal, recipe, exchange)
    couplings = fetch_couplings(ghosts, facts["length"], block, exchange)
    n, columns = block.csr.shape[1], range(block.first, block.stop)
    with exchange.together():
        matrix, owned = local_matrix(block, ghosts, facts["diagonal"], couplings, rounding)
        dtype, numbering = check_dtype(precision, matrix.is_complex), matrix.numbering
        del block, diagonal, couplings
        local, values, regularised = _compute(matrix, owned, recipe, len(long) > 0, dtype, workers)
        del matrix  # Its values make room for K's indices.
        rows = np.empty(len(local.rows), index_type(n))
        kernels.look_up(numbering, local.rows, rows)
        K = compressed(sp.csc_array, (n, len(columns)), local.starts.astype(rows.dtype), rows, values)
        mine = K.nnz, np.diff(K.indptr).max(initial=0), len(long), regularised, columns[long[0]] if len(long) else n
    counts, sizes, capped, singular, first_capped = np.array(exchange.comm.allgather(mine), np.int64).T
    with exchange.together():  # A warning may be an error on some ranks.
        if capped.any():
            warn(
                f"{capped.sum()} column(s), the first being column {first_capped.min()}, were capped at "
                f"max_size={recipe.shape.max_size} and keep their strongest entries; raise max_size to keep more"
            )
    return K, DistributedInfo(
        n=n,
        nnz=int(counts.sum()),
        largest=int(sizes.max()),
        capped=int(capped.sum()),
        regularised=int(singular.sum()),
        ranks=exchange.comm.size,
        columns=columns,
        ghosts=len(ghosts),
        neighbours=len(exchange.neighbours),
        bytes_sent=exchange.bytes_sent,
        bytes_received=exchange.bytes_received,
        rounds=exchange.rounds,
        workers=workers,
        setup_time=time.perf_counter() - began,
        communication_time=exchange.seconds,
    )


def _compute(
    matrix: CheckedMatrix, owned: slice, recipe: Recipe, capping: bool, dtype: np.dtype, workers: int
) -> tuple[Pattern, np.ndarray, int]:
    """The owned columns in local numbers, their values, and how many were regularised."""
    if owned.start == owned.stop:
        return Pattern(np.zeros(1, np.int32), np.empty(0, np.int32)), np.empty(0, dtype), 0
    analysis = owned_columns(capped_pattern(matrix, recipe, capping)[0], owned)
    factor = build_factor(matrix, recipe, Runner(workers), analysis)
    pattern = Pattern(factor.pattern.starts[owned.start : owned.stop + 1], factor.pattern.rows)
    return pattern, to_csc(pattern, factor.values, dtype).data, factor.regularised
