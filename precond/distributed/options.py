"""The options of a set-up by row blocks."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..errors import InputError
from ..inputs import CheckedMatrix, check_dtype, check_integer
from ..submatrix.factor import Recipe, check_recipe, variant_name


@dataclass(frozen=True)
class Options:
    recipe: Recipe  # its labels, if any, are those of this rank's rows
    blocksize: int  # 0 for labels
    precision: np.dtype
    text: str  # what all ranks must agree on
    trusting: bool = False  # A is the library's or a hierarchy's own: its symmetry is not checked, and nothing warns

    def on(self, matrix: CheckedMatrix, owned: slice) -> Recipe:
        """The recipe for a rank's rows joined with its ghosts."""
        if self.blocksize == 1:
            return self.recipe
        if self.blocksize and matrix.numbering is not None:
            labels = matrix.numbering.astype(np.int64) // self.blocksize
        else:
            labels = np.arange(matrix.n) + matrix.n
            labels[owned] = np.asarray(self.recipe.shape.labels)
        labels = np.unique(labels, return_inverse=True)[1]
        return replace(self.recipe, shape=replace(self.recipe.shape, labels=labels))


def check_options(
    rows: int,
    method: Any = "sm",
    pattern: Any = None,
    blocksize: Any = 1,
    scale: Any = False,
    drop_tol: Any = 0.0,
    max_size: Any = 512,
    strength: Any = 2,
    dtype: Any = None,
) -> Options:
    """For a rank with so many rows."""
    if not (pattern is None or np.isscalar(pattern)):
        raise InputError(
            "pattern must be None, a power of A or 'adaptive' for a matrix that is divided by rows; "
            "for a sparse matrix as the pattern, use SubmatrixPreconditioner(A, pattern=..., comm=comm)"
        )
    labelled, precision = np.ndim(blocksize) > 0, check_dtype(dtype, False)
    size = 0 if labelled else check_integer(blocksize, "blocksize", 1)
    recipe = check_recipe(rows, method, pattern, blocksize if labelled else 1, scale, drop_tol, max_size, strength)
    text = (
        f"(method={variant_name(method)}, pattern={pattern or 1!s}, blocksize={size or 'labels'}, "
        f"scale={recipe.scale}, drop_tol={recipe.drop_tol}, max_size={max_size}, "
        f"strength={strength}, dtype={precision})"
    )
    return Options(recipe, size, precision, text)
