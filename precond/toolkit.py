"""What the benchmarks and the paper's experiments take from inside the library. It carries no promise to others."""

from .cli.console import FAILURE, SUCCESS
from .constants import COST_MODELS, WORK_UNIT
from .inputs import check_integer, check_matrix, check_real
from .kernels.lanes import WIDTH
from .kernels.layout import Pattern
from .kernels.library import native, variant
from .kernels.spectrum import largest_eigenvalue
from .operators.budget import Budget, OverBudgetError
from .operators.direct import Graph, analyse
from .parallel.launch import world
from .parallel.resources import core_count, require_memory
from .parallel.schedules import SCHEDULES, assign, packages
from .solver import (
    Action,
    Correction,
    Factor,
    Forecast,
    Iteration,
    Move,
    Plan,
    Progress,
    Request,
    Stage,
    Substitution,
    System,
    prepare,
)
from .submatrix.columns.fixed import fixed_values
from .submatrix.columns.plan import Rule, make_plan
from .submatrix.columns.runner import Runner

__all__ = [
    "COST_MODELS",
    "FAILURE",
    "SCHEDULES",
    "SUCCESS",
    "WIDTH",
    "WORK_UNIT",
    "Action",
    "Budget",
    "Correction",
    "Factor",
    "Forecast",
    "Graph",
    "Iteration",
    "Move",
    "OverBudgetError",
    "Pattern",
    "Plan",
    "Progress",
    "Request",
    "Rule",
    "Runner",
    "Stage",
    "Substitution",
    "System",
    "analyse",
    "assign",
    "check_integer",
    "check_matrix",
    "check_real",
    "core_count",
    "fixed_values",
    "largest_eigenvalue",
    "make_plan",
    "native",
    "packages",
    "prepare",
    "require_memory",
    "variant",
    "world",
]
