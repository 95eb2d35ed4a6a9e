"""Each rank's columns of K."""

import time
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..inputs import CheckedMatrix, check_dtype, check_workers
from ..inputs.sparse import compressed
from ..kernels import distributed as kernels
from ..kernels.layout import Pattern
from ..parallel.collectives import agreed, require_same, share_of_cores
from ..submatrix.columns.runner import Runner
from ..submatrix.factor import Factor, build_factor, to_csc, warn_of_capping, warn_of_idle_options
from ..submatrix.strengths import DEFAULT_STRENGTH
from .block import Block, agree_on_blocks, check_intracomm, check_rows, index_type
from .exchange import Exchange
from .ghosts import fetch_couplings, find_ghosts
from .local import local_matrix
from .options import Options, check_options
from .symmetry import checked_diagonal, fill_empty_rows, hermitian_block

_COARSE_ROUNDING = 1e-3  # cancellation in a Galerkin product can leave a submatrix this indefinite


@dataclass(frozen=True)
class DistributedInfo:
    """The record of a distributed set-up. The first six fields are of the whole K, and the rest are this rank's."""

    n: int
    nnz: int
    largest: int
    capped: int  # columns cut to max_size
    regularised: int  # columns of empty rows, or whose submatrix was singular to rounding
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
    strength: int = 2,
) -> Any:
    """This rank's columns of the K of `SubmatrixPreconditioner`, from this rank's rows of A. Collective.

    No rank holds anything of global size. Bad input on any rank raises on all. K does not depend on the partition
    beyond rounding, except with an adaptive pattern, and where a boundary parts a labelled block.

    Parameters
    ----------
    A_rows : sparse or dense matrix, n_local × n
        Whole rows of a symmetric (Hermitian) positive definite A, with global column indices. Rank 0 has the first
        rows, rank 1 the next, and so on; a block may be of any height, even 0. It is never changed.
    comm : mpi4py communicator
        The ranks that hold A.
    method, scale, drop_tol, max_size, dtype
        As for `SubmatrixPreconditioner`, and the same on every rank.
    workers : int, optional
        This rank's threads. The default is the cores that it may use, shared among its node's ranks.
    return_info : bool
        Return a `DistributedInfo` too.
    pattern : None, int or "adaptive"
        K's pattern: A's, that of a power of A, or (with "fsai") one that each column grows among this rank's rows
        and a few layers of its neighbours'.
    blocksize : int, or a label for each of this rank's rows
        The columns of a block share one submatrix. A label joins rows of one rank only.
    strength : int
        From 1 to 5, for pattern="adaptive".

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
    arguments = {"method": method, "pattern": pattern, "blocksize": blocksize, "scale": scale, "drop_tol": drop_tol}
    K, info = set_up(A_rows, comm, workers, max_size=max_size, strength=strength, dtype=dtype, **arguments)
    return (K, info) if return_info else K


def set_up(
    A_rows: Any, comm: Any, workers: Any, trusting: bool = False, **arguments: Any
) -> tuple[sp.csc_array, DistributedInfo]:
    """`local_columns`, with the choice of taking A on trust. Collective."""
    began, cores = time.perf_counter(), share_of_cores(check_intracomm(comm))
    with agreed(comm):
        csr, rounding = check_rows(A_rows)
        options = replace(check_options(csr.shape[0], **arguments), trusting=trusting)
        if not trusting:
            warn_of_idle_options(options.recipe, arguments.get("strength", DEFAULT_STRENGTH), "it with {}")
        workers = check_workers(cores if workers is None else workers)
    require_same(comm, options.text, "the options")
    block, edges, rounding = agree_on_blocks(csr, max(rounding, _COARSE_ROUNDING * trusting), comm)
    with Exchange(comm, edges) as exchange:
        return block_columns(block, exchange, options, rounding, workers, began, is_level=trusting)


def block_columns(
    block: Block,
    exchange: Exchange,
    options: Options,
    rounding: float,
    workers: int,
    began: float,
    is_level: bool = False,
) -> tuple[sp.csc_array, DistributedInfo]:
    """The set-up, once the ranks agree on sizes, types and options. Collective."""
    block, empty = fill_empty_rows(block, exchange, is_level)
    if options.trusting:
        diagonal = checked_diagonal(block, exchange)
    else:
        block, diagonal = hermitian_block(block, rounding, exchange)
    ghosts, facts, long = find_ghosts(block, diagonal, options.recipe, options.blocksize, exchange)
    couplings = fetch_couplings(ghosts, facts["length"], block, exchange)
    n, columns = block.csr.shape[1], range(block.first, block.stop)
    with exchange.together():
        matrix, owned = local_matrix(block, ghosts, facts["diagonal"], couplings, rounding)
        dtype, numbering = check_dtype(options.precision, matrix.is_complex), matrix.numbering
        del block, diagonal, couplings
        factor = _compute(matrix, owned, options, dtype, workers)
        del matrix  # Its values make room for K's indices.
        rows = np.empty(len(factor.values), index_type(n))
        kernels.look_up(numbering, factor.pattern.rows, rows)
        K = compressed(sp.csc_array, (n, len(columns)), factor.pattern.starts.astype(rows.dtype), rows, factor.values)
        if len(long):  # Without the ghosts that they cut off, these rows may no longer look long.
            factor = factor._replace(capped=len(long), first_capped=columns[long[0]])
        mine = K.nnz, np.diff(K.indptr).max(initial=0), factor.capped, factor.regularised + empty, factor.first_capped
    counts, sizes, capped, singular, first_capped = np.array(exchange.comm.allgather(mine), np.int64).T
    with exchange.together():  # A warning may be an error on some ranks.
        if capped.any() and not options.trusting:
            warn_of_capping(capped.sum(), first_capped[capped > 0][0], options.recipe)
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


def _compute(matrix: CheckedMatrix, owned: slice, options: Options, dtype: np.dtype, workers: int) -> Factor:
    """The owned columns alone, in local numbers and the wanted type."""
    if owned.start == owned.stop:
        nothing = Pattern(np.zeros(1, np.int32), np.empty(0, np.int32))
        return Factor(nothing, np.empty(0, dtype), nothing, 0, 0, 0)
    factor = build_factor(matrix, options.on(matrix, owned), Runner(workers), quiet=True, owned=owned)
    pattern = Pattern(factor.pattern.starts[owned.start : owned.stop + 1], factor.pattern.rows)
    return factor._replace(pattern=pattern, values=to_csc(pattern, factor.values, dtype).data, analysis=pattern)
