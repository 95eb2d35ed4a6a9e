"""Every preconditioner M, on one base, and their saving and loading.

To add one:

1. Write one file here with a subclass of `Preconditioner`, as `jacobi.py` does. Its `steps`, a list of sparse products,
   say how it is applied; it then runs on threads, on blocks and inside the compiled CG. `update` takes new values, and
   `contents` and `restore` store it. If M is no chain of products, as a triangular solve is not, subclass
   `program.External` for it, and let its only step be `Step("out", that, "in")`.
2. Add it to `KINDS` in `storage.py`.
3. For `solve` to choose it, add a file to `solver/stages/`, and a line to `STAGES` there.
"""

from typing import TYPE_CHECKING

from ..aliases import lazy
from .base import CompiledOperator, Preconditioner

if TYPE_CHECKING:
    from .incomplete import IncompleteCholeskyPreconditioner, IncompleteFactor, Triangle

__all__ = ["CompiledOperator", "IncompleteCholeskyPreconditioner", "IncompleteFactor", "Preconditioner", "Triangle"]

__getattr__ = lazy(globals(), {"incomplete": "IncompleteCholeskyPreconditioner IncompleteFactor Triangle"})
