"""Algebraic multigrid with submatrix factors as its smoothers."""

from typing import TYPE_CHECKING

from ...aliases import lazy
from .nodes import node_size

if TYPE_CHECKING:
    from .preconditioner import MultilevelPreconditioner
    from .work import expected_work

__all__ = ["MultilevelPreconditioner", "expected_work", "node_size"]

# A solve that does not come to multigrid should not wait for its modules.
__getattr__ = lazy(globals(), {"preconditioner": "MultilevelPreconditioner", "work": "expected_work"})
