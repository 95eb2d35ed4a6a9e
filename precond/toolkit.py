"""What the project's own experiments take from inside the library. It carries no promise to other programs."""

from .cli.console import BAD_INPUT, FAILURE, INTERRUPTED, NOT_CONVERGED, SUCCESS, TOO_LARGE, one_line
from .inputs import check_integer, check_matrix, check_real
from .kernels.jit import kernel
from .kernels.lanes import WIDTH
from .kernels.layout import Pattern
from .kernels.spectrum import largest_eigenvalue
from .operators.budget import Budget
from .operators.direct.band import BandAnalysis
from .operators.direct.supernodal import SupernodalAnalysis
from .operators.rates import RATES
from .parallel.collectives import agreed
from .parallel.launch import world
from .parallel.resources import core_count, require_memory
from .parallel.schedules import SCHEDULES, assign, packages
from .solver.equations import System
from .solver.stages import Factor
from .submatrix.columns.fixed import fixed_values
from .submatrix.columns.plan import Rule, make_plan
from .submatrix.columns.runner import Runner

__all__ = [
    "BAD_INPUT",
    "FAILURE",
    "INTERRUPTED",
    "NOT_CONVERGED",
    "RATES",
    "SCHEDULES",
    "SUCCESS",
    "TOO_LARGE",
    "WIDTH",
    "BandAnalysis",
    "Budget",
    "Factor",
    "Pattern",
    "Rule",
    "Runner",
    "SupernodalAnalysis",
    "System",
    "agreed",
    "assign",
    "check_integer",
    "check_matrix",
    "check_real",
    "core_count",
    "fixed_values",
    "kernel",
    "largest_eigenvalue",
    "make_plan",
    "one_line",
    "packages",
    "require_memory",
    "world",
]
