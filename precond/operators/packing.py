"""Sparse matrices as the product kernels read them: by rows, or by tiles of eight rows."""

import math
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ..inputs.sparse import compressed, index_arrays
from ..kernels import products
from ..kernels.lanes import WIDTH
from ..kernels.layout import aligned_zeros
from ..kernels.team import BLOCK, BY_COLUMNS, BY_DIAGONALS, REAL
from ..submatrix.columns.adaptive import real_form

_CACHED = 1 << 23  # bytes
_SAMPLED_SLICES = 32
_TILES_FROM = 500  # entries


class Packed(NamedTuple):
    shape: tuple[int, int]
    starts: np.ndarray
    indices: np.ndarray
    values: np.ndarray
    kind: int = REAL

    @classmethod
    def of(cls, A: sp.csr_array) -> "Packed":
        return cls(A.shape, *index_arrays(A, "the preconditioner", "choose a weaker one"), A.data)

    def as_complex(self) -> "Packed":
        return self._replace(values=self.values.astype(np.result_type(self.values, np.complex64), copy=False))

    def for_block(self, is_complex: bool) -> "Packed":
        """Real rows, for a product with eight columns. A complex column has its two parts in alternate rows."""
        if not is_complex:
            return self._replace(kind=BLOCK)
        rows = real_form(compressed(sp.csr_array, self.shape, self.starts, self.indices, self.values))
        return Packed.of(rows)._replace(kind=BLOCK)

    def fastest(self, room: float = math.inf) -> "Packed":
        """By tiles, if neighbouring rows share enough columns (as a node's do) or diagonals (as a grid's do)."""
        rows, entries, size = self.shape[0], len(self.indices), self.values.itemsize
        if self.kind != REAL or self.values.dtype.kind == "c" or entries < _TILES_FROM:
            return self
        structure, seen = (self.starts, self.indices), np.empty(self.shape[1] + WIDTH, np.int32)

        def count(by_diagonals: bool, stride: int) -> tuple[int, int]:
            seen.fill(-1)
            return products.count_tiles(structure, by_diagonals, stride, seen)

        stride = rows // (WIDTH * _SAMPLED_SLICES) | 1
        (by_columns, sampled), (diagonal, _) = count(False, stride), count(True, stride)
        by_diagonals = 1.2 * diagonal < by_columns  # Their loads straddle cache lines.
        fill = WIDTH * (diagonal if by_diagonals else by_columns) / max(sampled, 1)
        # In the cache the number of loads counts, and a short row costs as much as a few entries. Beyond it, bytes do.
        cached = 28 / (size + 2) * (1 + 2 * rows / entries) / (1.2 if by_diagonals else 1)
        if fill > (cached if fill * entries * size <= _CACHED else 1.3 * (size + 4) / (size + 0.5)):
            return self
        tiles, _ = count(by_diagonals, 1)
        # The sample may have misled.
        if WIDTH * tiles > 2 * fill * entries or tiles * (WIDTH * size + 4) + rows / 2 > room:
            return self
        starts, columns = np.empty(-(-rows // WIDTH) + 1, np.int32), np.empty(tiles, np.int32)
        values = aligned_zeros(tiles * size).view(self.values.dtype)
        seen.fill(-1)
        products.fill_tiles(structure, self.values, by_diagonals, seen, (starts, columns), values)
        return Packed(self.shape, starts, columns, values, BY_DIAGONALS if by_diagonals else BY_COLUMNS)
