"""Right-hand sides go through the loop one at a time, or in blocks that fill the lanes of the vector unit."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ..kernels.lanes import WIDTH
from ..operators.base import BLOCKS_FROM
from .plan import Plan


def batches(plan: Plan, count: int, is_complex: bool, in_blocks: bool = True) -> Iterator[slice]:
    """The columns of each batch in turn. Blocks are of even size, and are used only where the plan has the memory."""
    done = 0
    while left := count - done:
        is_block = plan.admits_block(is_complex, in_blocks and left >= BLOCKS_FROM)
        blocks = -(-left // WIDTH)
        width = -(-left // blocks) if is_block else 1
        yield slice(done, done := done + width)


def block_of(vectors: np.ndarray, span: slice, dtype: Any) -> np.ndarray:
    """A copy of these columns. More than one are filled up with zeros to a whole block."""
    width = span.stop - span.start
    if width in (1, WIDTH):
        return np.array(vectors[:, span], dtype, order="C")
    columns: np.ndarray = np.zeros((len(vectors), WIDTH), dtype)
    columns[:, :width] = vectors[:, span]
    return columns
