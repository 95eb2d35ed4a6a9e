"""Sparse matrices as the product kernels read them: by rows, or in the slices of `kernels.slices`."""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ..inputs.real_form import real_form
from ..inputs.sparse import compressed, index_arrays
from ..kernels import slicing
from ..kernels.layout import Pattern
from ..kernels.slices import Slices
from ..kernels.team import BLOCK, REAL


class Packed(NamedTuple):
    """Compressed sparse rows."""

    shape: tuple[int, int]
    starts: np.ndarray
    indices: np.ndarray
    values: np.ndarray
    kind: int = REAL

    @classmethod
    def of(cls, A: sp.csr_array) -> "Packed":
        return cls(A.shape, *index_arrays(A, "the preconditioner", "choose a weaker one"), A.data)

    @property
    def entries(self) -> int:
        return len(self.indices)

    @property
    def arrays(self) -> tuple[np.ndarray, ...]:
        return self.starts, self.indices, self.values

    def rows(self) -> sp.csr_array:
        return compressed(sp.csr_array, self.shape, *self.arrays)

    def as_complex(self) -> "Packed":
        return self._replace(values=self.values.astype(np.result_type(self.values, np.complex64), copy=False))

    def for_block(self, is_complex: bool) -> "Packed":
        """Real rows, for a product with eight columns. A complex column has its two parts in alternate rows."""
        return (Packed.of(real_form(self.rows())) if is_complex else self)._replace(kind=BLOCK)


class Sliced(NamedTuple):
    """A real matrix in slices, as `slicing.sliced` makes it."""

    shape: tuple[int, int]
    structure: Slices
    values: np.ndarray
    entries: int  # without the padding

    @property
    def arrays(self) -> tuple[np.ndarray, ...]:
        _, _, starts, indices, windows, places = self.structure
        return starts, indices, self.values, windows, places

    def rows(self) -> sp.csr_array:
        """Convert back to a new CSR matrix, with the original entries in their original order and no padding."""
        starts, indices = np.empty(self.shape[0] + 1, np.int32), np.empty(self.entries + 1, np.int32)
        values = np.empty(self.entries + 1, self.values.dtype)
        slicing.read_rows(self.structure, self.values, Pattern(starts, indices), values)
        return compressed(sp.csr_array, self.shape, starts, indices[:-1], values[:-1])

    def as_complex(self) -> Packed:
        return Packed.of(self.rows()).as_complex()

    def for_block(self, is_complex: bool) -> "Packed | Sliced":
        return Packed.of(self.rows()).for_block(is_complex) if is_complex else self


Matrix = Packed | Sliced
