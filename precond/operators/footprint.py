"""The memory that an operator's steps hold, and that applying them takes."""

from collections.abc import Iterable, Sequence

import numpy as np

from ..kernels.lanes import WIDTH
from .packing import Matrix, Sliced
from .program import Step


def real_form_bytes(entries: int, rows: int, size: int = 8) -> int:
    """Of the real form of a complex matrix, whose real parts have this size."""
    return 4 * entries * (size + 4) + 8 * rows


def distinct_bytes(arrays: Iterable[np.ndarray]) -> int:
    """The memory of these arrays. One that is listed several times counts once."""
    return sum({id(array): array.nbytes for array in arrays}.values())


def stored_bytes(steps: Sequence[Step]) -> int:
    """The memory of the sparse matrices that these steps multiply by."""
    return distinct_bytes(array for _, A, *_ in steps if isinstance(A, Matrix) for array in A.arrays)


def running_bytes(steps: Sequence[Step], is_complex: bool, is_block: bool) -> int:
    """The vectors between the steps, and the copies of their matrices that complex vectors call for."""
    products = [(target, A) for target, A, *_ in steps if isinstance(A, Matrix)]
    rows = {target: A.shape[0] for target, A in products if target != "out"}
    vectors = 8 * (1 + is_complex) * (WIDTH if is_block else 1) * sum(rows.values())
    matrices = {id(A.values): A for _, A in products}.values()
    if not is_complex:
        return vectors
    if not is_block:
        real = [A for A in matrices if A.values.dtype.kind != "c"]
        indices = sum(4 * (A.entries + A.shape[0]) for A in real if isinstance(A, Sliced))
        return vectors + indices + sum(2 * A.values.itemsize * A.entries for A in real)
    copies = [real_form_bytes(A.entries, A.shape[0], A.values.real.itemsize) for A in matrices]
    return vectors + sum(copies) + max(copies, default=0)  # The last is made from another of its size.
