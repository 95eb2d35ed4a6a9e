"""The methods that `solve` chooses among.

To add one:

1. Write a file here with a subclass of `MatrixStage`. It needs a `name`, a `forecast` of its cost (`policy.Forecast`
   explains the fields), and `preconditioner`, which builds its M. For an experiment, M may be any `LinearOperator`.
   To run on threads and be saved, it must be a `Preconditioner`: `operators` says how to write one.
2. Add a line to `STAGES`, with the values of `method=` that allow it. A new value then forces it. List that in the
   docstrings of `solve` and `make_preconditioner`, and in `METHODS` of `cli/solve.py` for the command line.

A stage imports what builds its M only once it is probed or built, so that a new process loads no more than it uses.

`given` and `lu` are not in that table: a caller's own M, and the fallback of `spsolve`.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

from ..plan import CHOOSING, Plan
from ..policy import Forecast
from ..system import System
from .base import MatrixStage
from .direct import Direct
from .factor import ColumnSample, Factor
from .given import Given
from .incomplete import IncompleteCholesky
from .jacobi import Jacobi, jacobi_rate
from .lu import LU
from .multilevel import Multilevel

__all__ = [
    "LU",
    "METHODS",
    "ColumnSample",
    "Direct",
    "Factor",
    "Forecast",
    "Given",
    "IncompleteCholesky",
    "Jacobi",
    "Multilevel",
    "jacobi_rate",
    "new_plan",
]

# Each stage, with the values of `method=` that allow it. A solve starts with the first that is allowed.
STAGES: list[tuple[Callable[[System, str | None, float | None], MatrixStage], tuple[str, ...]]] = [
    (Jacobi, (*CHOOSING, "jacobi")),
    # The approximate inverse factor K. "auto" weighs only two of its strengths, since it can also factorise A itself.
    (partial(Factor, strength=1), ("iterative",)),
    (partial(Factor, strength=2), (*CHOOSING, "factor")),
    (partial(Factor, strength=3), ("iterative", "factor")),
    (partial(Factor, strength=4), (*CHOOSING, "factor")),
    (partial(Factor, strength=5), ("iterative", "factor")),
    (IncompleteCholesky, (*CHOOSING, "ic0")),
    (Multilevel, (*CHOOSING, "multilevel")),
    (Direct, ("auto", "direct")),
]
METHODS = tuple(dict.fromkeys(method for _, methods in STAGES for method in methods))


def new_plan(
    system: System, method: str, max_memory: float | None, M: Any = None, without: tuple[type, ...] = ()
) -> Plan:
    """The plan with the stages that the method allows, except those of the kinds in `without`.

    A given M is the only stage, unless `solve` chose it. Then it is the first, and may be left for a better one.
    """
    stages: list[MatrixStage] = [] if M is None else [Given(system, M, max_memory)]
    earlier_method = getattr(M, "chosen_by", None)
    if M is not None and not earlier_method:
        method = "given"
    else:
        method = "iterative" if earlier_method == "iterative" else method
        chosen_by = method if method in CHOOSING else None
        stages += [stage(system, chosen_by, max_memory) for stage, methods in STAGES if method in methods]
        stages = [stage for stage in stages if not isinstance(stage, without)]
    if max_memory is not None:  # A stage whose probe alone would not fit is left out.
        stages = stages[:1] + [stage for stage in stages[1:] if stage.shared_bytes <= max_memory]
    return Plan(stages, system.n, system.entries, method, max_memory)
