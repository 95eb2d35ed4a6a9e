"""The other ranks' rows ("ghosts") that this rank's submatrices reach, and the entries among them."""

import numpy as np
import scipy.sparse as sp

from ..inputs import CheckedMatrix
from ..inputs.sparse import diagonal_positions
from ..kernels import distributed as kernels
from ..submatrix.factor import Recipe
from ..submatrix.patterns import build_pattern, spans
from .block import Block
from .exchange import Exchange, by_rank

_LEAST_ROOM = 1 << 18  # entries of ghosts' rows that even a small block may look through
_FACTS = np.dtype([("diagonal", np.float64), ("length", np.int32)])


def distinct(numbers: np.ndarray) -> np.ndarray:
    """np.unique, without sorting where the numbers lie close together."""
    if not len(numbers) or (span := int(numbers.max()) - int(least := numbers.min())) > 8 * len(numbers):
        return np.unique(numbers)
    seen = np.zeros(span + 1, bool)
    seen[numbers - least] = True
    return np.flatnonzero(seen).astype(numbers.dtype) + least


def places_among(listed: np.ndarray, numbers: np.ndarray) -> np.ndarray:
    """Where each number stands in a sorted list that has them all, by a table where they lie close together."""
    if not len(numbers) or (span := int(listed[-1]) - int(listed[0])) > 8 * len(numbers):
        return listed.searchsorted(numbers)
    table = np.empty(span + 1, np.int32)
    table[listed - listed[0]] = np.arange(len(listed), dtype=np.int32)
    return table.take(numbers - listed[0])


def describe_rows(rows: np.ndarray, block: Block, diagonal: np.ndarray, exchange: Exchange) -> np.ndarray:
    """The diagonal entry and the length of each of these sorted rows of other ranks. Collective."""
    asked, counts = exchange.send(rows, exchange.counts(rows))
    with exchange.together():
        own, starts = asked - block.first, block.csr.indptr
        facts = np.empty(len(own), _FACTS)
        facts["diagonal"], facts["length"] = diagonal[own], starts[own + 1] - starts[own]
    return exchange.send(facts, counts)[0]


def _long_rows(block: Block, recipe: Recipe) -> np.ndarray:
    starts, columns, _ = block.arrays
    limit = recipe.shape.max_size
    if limit is None or limit >= len(columns):
        return np.empty(0, np.int64)
    long = np.flatnonzero(np.diff(starts) > limit)
    if recipe.shape.lower:  # Only what lies from the diagonal on counts.
        long = long[columns[starts[long + 1] - limit - 1] >= long + block.first]
    return long


def _kept_by(long: np.ndarray, block: Block, unknowns: np.ndarray, diagonal: np.ndarray, recipe: Recipe) -> np.ndarray:
    """The columns that the long rows keep. The choice needs only those rows and the diagonal of the unknowns."""
    starts, size = block.csr.indptr, len(unknowns)
    entries = block.entries(spans(starts[long], starts[long + 1]))
    entries = entries[entries["column"] >= entries["row"] if recipe.shape.lower else slice(None)]
    entries = entries[entries["column"] != entries["row"]]
    rows, columns = (unknowns.searchsorted(entries[side]).astype(np.int32) for side in ("row", "column"))
    stars = sp.csr_array((entries["value"], (rows, columns)), (size, size)) + sp.diags_array(diagonal, format="csr")
    matrix = CheckedMatrix(stars, stars, diagonal_positions(stars, np.arange(stars.shape[0])))
    # Scaling comes first in the serial code too, and its rounding breaks ties.
    pattern, cut = build_pattern(matrix.scaled(1 / np.sqrt(diagonal)) if recipe.scale else matrix, recipe.shape)
    return unknowns[pattern.rows[spans(pattern.starts[cut], pattern.starts[cut + 1])]]


def _columns_of(rows: np.ndarray, block: Block, exchange: Exchange) -> np.ndarray:
    """The columns, outside the block, in which these sorted rows of other ranks have entries. Collective."""
    asked = exchange.send(rows, exchange.counts(rows))
    with exchange.together():
        replies, counts = [rows[:0]], np.zeros(exchange.comm.size, np.int64)
        for rank, wanted in by_rank(*asked).items():
            columns = block.csr.indices[_positions(wanted - block.first, None, block)]
            first, stop = exchange.edges[rank : rank + 2]
            replies.append(distinct(columns[(columns < first) | (columns >= stop)]))
            counts[rank] = len(replies[-1])
        reply = np.concatenate(replies)
    return exchange.send(reply, counts)[0]


def _block_mates(block: Block, blocksize: int) -> np.ndarray:
    """The other ranks' rows in the first and the last of this rank's blocks of unknowns."""
    first, stop = block.first - block.first % blocksize, min(block.stop + -block.stop % blocksize, block.csr.shape[1])
    return np.r_[first : block.first, block.stop : stop][: None if block.size else 0].astype(block.csr.indices.dtype)


def _layers(
    block: Block, diagonal: np.ndarray, recipe: Recipe, blocksize: int, exchange: Exchange
) -> tuple[np.ndarray, np.ndarray]:
    """The ghosts within as many steps as the pattern reaches, and their facts. Collective.

    An adaptive column may follow a line for as many steps as it has entries, but most stay near. So the first few
    layers may hold as many entries as the block itself, and with all further ones an eighth of that.
    """
    growth, looked_through = recipe.growth, 0
    depth = recipe.shape.power if growth is None else growth.entries
    with exchange.together():
        known = layer = _block_mates(block, blocksize if growth is None else 1)
        reached = block.csr.indices[block.outside]
    facts = describe_rows(known, block, diagonal, exchange)
    for step in range(1, depth + 1):
        if not exchange.comm.allreduce(len(layer) + len(reached)):
            break
        columns = _columns_of(layer, block, exchange)
        with exchange.together():
            reached = np.concatenate([reached, columns])
            layer = distinct(reached if growth is None else reached[reached >= block.stop])
            layer, reached = layer[~np.isin(layer, known, assume_unique=True)], reached[:0]
        new = describe_rows(layer, block, diagonal, exchange)
        with exchange.together():
            known, facts = np.concatenate([known, layer]), np.concatenate([facts, new])
            if growth is not None:
                room = max(block.csr.nnz // (1 if step < depth.bit_length() else 8), _LEAST_ROOM)
                short = new["length"] < room / 16  # A dense row would make a ghost of every row.
                looked_through += int(new["length"][short].sum(dtype=np.int64))
                layer = layer[short & (looked_through <= room)]
    order = known.argsort()
    return known[order], facts[order]


def find_ghosts(
    block: Block, diagonal: np.ndarray, recipe: Recipe, blocksize: int, exchange: Exchange
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The sorted ghosts, their diagonals and lengths, and any rows of the block that were capped first. Collective.

    blocksize is 0 where the blocks have labels.
    """
    if recipe.growth is not None or recipe.shape.power > 1 or blocksize != 1:
        return *_layers(block, diagonal, recipe, max(blocksize, 1), exchange), np.empty(0, np.int64)
    with exchange.together():
        positions = block.outside
        if recipe.shape.lower:
            positions = positions[block.csr.indices[positions] >= block.stop]
        ghosts = distinct(block.csr.indices[positions])
    facts = describe_rows(ghosts, block, diagonal, exchange)
    with exchange.together():
        long = _long_rows(block, recipe)
        if len(long) and len(ghosts):
            below = np.full(block.size, ghosts.searchsorted(block.first))
            unknowns = np.insert(ghosts, below, np.arange(block.first, block.stop))
            kept = _kept_by(long, block, unknowns, np.insert(facts["diagonal"], below, diagonal), recipe)
            of_short_rows = block.csr.indices[positions[~np.isin(block.rows_at(positions), long)]]
            needed = np.isin(ghosts, np.concatenate([kept, of_short_rows]))
            ghosts, facts = ghosts[needed], facts[needed]
    return ghosts, facts, long


def fetch_couplings(ghosts: np.ndarray, lengths: np.ndarray, block: Block, exchange: Exchange) -> np.ndarray:
    """Records of every A[g, h] for ghosts g < h, and perhaps some other entries of the rows g. Collective.

    The rest follows from symmetry. An owner is told the later ghosts, and sends only those columns,
    unless that list would be longer than its rows. So a dense row never travels whole.
    """
    with exchange.together():
        counts = exchange.counts(ghosts)
        begins = counts.cumsum() - counts
        listed_counts = np.zeros_like(counts)
        for rank, run in by_rank(lengths, counts).items():
            if len(ghosts) - begins[rank] <= run.sum(dtype=np.int64):
                listed_counts[rank] = len(ghosts) - begins[rank]
        listed = ghosts[spans(begins, begins + listed_counts)]
    asked, lists = exchange.send(ghosts, counts), exchange.send(listed, listed_counts)
    with exchange.together():
        filters, replies, counts = by_rank(*lists), [block.entries(np.empty(0, np.int64))], np.zeros_like(counts)
        for rank, rows in by_rank(*asked).items():
            entries = block.entries(_positions(rows - block.first, filters.get(rank), block))
            columns, (first, stop) = entries["column"], exchange.edges[rank : rank + 2]
            replies.append(entries[(columns > entries["row"]) & ((columns < first) | (columns >= stop))])
            counts[rank] = len(replies[-1])
        reply = np.concatenate(replies)
    return exchange.send(reply, counts)[0]


def _positions(rows: np.ndarray, listed: np.ndarray | None, block: Block) -> np.ndarray:
    """Where these rows have their entries: all, or those in the listed columns."""
    begins, ends = block.csr.indptr[rows], block.csr.indptr[rows + 1]
    if listed is None:
        return spans(begins, ends)
    out = np.empty(np.minimum(ends - begins, len(listed)).sum(dtype=np.int64), np.int32)
    return out[: kernels.find_listed(block.csr.indices, begins, ends, listed, out)]
