"""Sparse matrices as the product kernels read them: by rows, or by tiles of eight rows."""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from .kernels import products
from .kernels.crew import REAL, SLANTED, UPRIGHT
from .kernels.lanes import WIDTH
from .kernels.layout import aligned_zeros

_CACHED = 1 << 23  # bytes
_SAMPLED_BANDS = 32
_TILES_FROM = 500  # entries


class Block(NamedTuple):
    shape: tuple[int, int]
    starts: np.ndarray
    indices: np.ndarray
    values: np.ndarray
    kind: int = REAL

    @classmethod
    def of(cls, A: sp.csr_array) -> "Block":
        return cls(A.shape, A.indptr.astype(np.int32, copy=False), A.indices.astype(np.int32, copy=False), A.data)

    def as_complex(self) -> "Block":
        return self._replace(values=self.values.astype(np.result_type(self.values, np.complex64), copy=False))

    def fastest(self) -> "Block":
        """By tiles, if neighbouring rows share enough columns (as a node's do) or diagonals (as a grid's do)."""
        rows, entries, size = self.shape[0], len(self.indices), self.values.itemsize
        if self.kind != REAL or self.values.dtype.kind == "c" or entries < _TILES_FROM:
            return self
        structure, seen = (self.starts, self.indices), np.empty(self.shape[1] + WIDTH, np.int32)

        def count(slanted: bool, stride: int) -> tuple[int, int]:
            seen.fill(-1)
            return products.count_tiles(structure, slanted, stride, seen)

        stride = rows // (WIDTH * _SAMPLED_BANDS) | 1
        (upright, sampled), (diagonal, _) = count(False, stride), count(True, stride)
        slanted = 1.2 * diagonal < upright  # Their loads straddle cache lines.
        fill = WIDTH * (diagonal if slanted else upright) / max(sampled, 1)
        # In the cache the number of loads counts, and a short row costs as much as a few entries. Beyond it, bytes do.
        cached = 28 / (size + 2) * (1 + 2 * rows / entries) / (1.2 if slanted else 1)
        if fill > (cached if fill * entries * size <= _CACHED else 1.3 * (size + 4) / (size + 0.5)):
            return self
        tiles, _ = count(slanted, 1)
        if WIDTH * tiles > 2 * fill * entries:  # The sample misled.
            return self
        starts, columns = np.empty(-(-rows // WIDTH) + 1, np.int32), np.empty(tiles, np.int32)
        values = aligned_zeros(tiles * size).view(self.values.dtype)
        seen.fill(-1)
        products.fill_tiles(structure, self.values, slanted, seen, (starts, columns), values)
        return Block(self.shape, starts, columns, values, SLANTED if slanted else UPRIGHT)
