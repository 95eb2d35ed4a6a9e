"""The preconditioners that `solve` chooses among. A new one is a file here, and a line in `STAGES`."""

from collections.abc import Callable
from functools import partial
from typing import Any

from ...submatrix.columns.adaptive import STRENGTHS
from ..ledger import Forecast
from ..plan import FREE, Plan
from ..system import System
from .base import MatrixStage
from .direct import Direct
from .factor import Factor
from .given import Given
from .jacobi import Jacobi
from .multilevel import Multilevel

__all__ = ["METHODS", "Direct", "Factor", "Forecast", "Given", "Jacobi", "Multilevel", "new_plan"]

# Beside a factorisation, a weak and a strong factor are enough to weigh.
_FACTORS = {1: ("iterative",), 2: (*FREE, "factor"), 4: (*FREE, "factor")}

# Each with the values of `method=` that allow it. A solve starts with the first that is allowed.
STAGES: list[tuple[Callable[[System, str | None, float | None], MatrixStage], tuple[str, ...]]] = [
    (Jacobi, (*FREE, "jacobi")),
    *((partial(Factor, strength=k), _FACTORS.get(k, ("iterative", "factor"))) for k in STRENGTHS),
    (Multilevel, (*FREE, "multilevel")),
    (Direct, ("auto", "direct")),
]
METHODS = tuple(dict.fromkeys(method for _, methods in STAGES for method in methods))


def new_plan(system: System, method: str, max_memory: float | None, M: Any = None) -> Plan:
    """A given M is used as it is, unless `solve` chose it: then it is only where this solve starts."""
    stages: list[MatrixStage] = [] if M is None else [Given(system, M, max_memory)]
    earlier_method = getattr(M, "chosen_by", None)
    if M is not None and not earlier_method:
        method = "given"
    else:
        method = "iterative" if earlier_method == "iterative" else method
        chosen_by = method if method in FREE else None
        stages += [stage(system, chosen_by, max_memory) for stage, methods in STAGES if method in methods]
    if max_memory is not None:  # Where even the probes would take too much, the first stage must do.
        stages = stages[:1] + [stage for stage in stages[1:] if stage.shared_bytes <= max_memory]
    return Plan(stages, system.nnz + 2 * system.n, method, max_memory)
