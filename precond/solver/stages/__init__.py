"""The methods that `solve` chooses among.

To add one:

1. Write a file here with a subclass of `MatrixStage`, as `jacobi.py` does. It needs a `name`, a `forecast` of its cost
   (`policy.Forecast` explains the fields), and `preconditioner`, which builds its M. `operators` says how to write one.
2. Add a line to `STAGES`, with the values of `method=` that allow it. A new value then forces it; list that in the
   docstrings of `solve` and `make_preconditioner`.

`given` and `lu` are not in that table: a caller's own M, and the fallback of `spsolve`.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

from ...submatrix.columns.adaptive import STRENGTHS
from ..plan import CHOOSING, Plan
from ..policy import Forecast
from ..system import System
from .base import MatrixStage
from .direct import Direct
from .factor import ColumnSample, Factor
from .given import Given
from .jacobi import Jacobi
from .lu import LU
from .multilevel import Multilevel

__all__ = ["LU", "METHODS", "ColumnSample", "Direct", "Factor", "Forecast", "Given", "Jacobi", "Multilevel", "new_plan"]

# The values of `method=` that allow each strength of submatrix factor. Beside a factorisation, two are enough to weigh.
_FACTORS = {1: ("iterative",), 2: (*CHOOSING, "factor"), 4: (*CHOOSING, "factor")}

# Each stage, with the values of `method=` that allow it. A solve starts with the first that is allowed.
STAGES: list[tuple[Callable[[System, str | None, float | None], MatrixStage], tuple[str, ...]]] = [
    (Jacobi, (*CHOOSING, "jacobi")),
    *((partial(Factor, strength=k), _FACTORS.get(k, ("iterative", "factor"))) for k in STRENGTHS),
    (Multilevel, (*CHOOSING, "multilevel")),
    (Direct, ("auto", "direct")),
]
METHODS = tuple(dict.fromkeys(method for _, methods in STAGES for method in methods))


def new_plan(system: System, method: str, max_memory: float | None, M: Any = None) -> Plan:
    """The plan with the stages that the method allows.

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
    if max_memory is not None:  # A stage whose probe alone would not fit is left out.
        stages = stages[:1] + [stage for stage in stages[1:] if stage.shared_bytes <= max_memory]
    return Plan(stages, system.n, system.entries, method, max_memory)
