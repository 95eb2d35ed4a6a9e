"""Names that load on first use: a package's own, and the module paths of earlier releases, which pickles name too."""

import sys
from collections.abc import Callable, Mapping
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from importlib.util import find_spec
from pkgutil import resolve_name
from types import ModuleType
from typing import Any

_SOLVER_MODULES = "batch candidates choice clusters column driver equations iteration stopping upkeep verification"
_SOLVER_CLASSES = (
    "candidates:Candidates choice:Choice choice:_Left clusters:Clusters equations:System iteration:Iteration "
    "upkeep:Upkeep"
)


class Retired:
    """Stands in for a class inside an old pickle of a Solver, which then takes from it what it still needs."""

    def __new__(cls, *_: Any) -> "Retired":
        return super().__new__(cls)


# An old module leads to the modules, parted by spaces, that hold its names now. "module:name" leads to one new name.
MOVED = {
    "precond.archive": "precond.operators.archive",
    "precond.blocks": "precond.operators.packing",
    "precond.blocks:Block": "precond.operators.packing:Packed",
    "precond.coarsening": "precond.operators.multilevel.coarsening",
    "precond.columns": "precond.submatrix.columns",
    "precond.columns.adaptive": "precond.submatrix.columns.adaptive precond.submatrix.strengths",
    "precond.columns.fixed": "precond.submatrix.columns.fixed",
    "precond.columns.lapack": "precond.submatrix.columns.lapack",
    "precond.columns.pieces": "precond.submatrix.columns.pieces",
    "precond.columns.plan": "precond.submatrix.columns.plan",
    "precond.columns.runner": "precond.submatrix.columns.runner",
    "precond.commands": "precond.comparison.commands",
    "precond.commands:compare": "precond.comparison.commands.compare:main",
    "precond.commands:table": "precond.comparison.commands.table:main",
    "precond.distributed.kernels": "precond.kernels.distributed",
    **{f"precond.dropin.{name}": "precond.dropin.general" for name in ("cascade", "definite", "lu", "refinement")},
    "precond.dropin.square": "precond.inputs.square",
    "precond.entry": "precond.submatrix.admission",
    "precond.factor": "precond.submatrix.factor",
    "precond.functions": "precond.submatrix.functions",
    "precond.info": "precond.submatrix.info",
    "precond.jacobi": "precond.operators.jacobi",
    "precond.kernels.cache": "precond.kernels.library",
    "precond.kernels.crew": "precond.kernels.team",
    "precond.kernels.forking": "precond.kernels.library",
    "precond.kernels.jit": "precond.kernels.declare",
    "precond.kernels.jit:JitDisabledError": "precond.kernels.library:KernelError",
    "precond.mpi": "precond.parallel",
    "precond.mpi.collectives": "precond.parallel.collectives precond.submatrix.admission",
    "precond.mpi.launch": "precond.parallel.launch",
    "precond.mpi.schedules": "precond.parallel.schedules",
    "precond.multilevel": "precond.operators.multilevel precond.operators.multilevel.preconditioner",
    "precond.operators.direct.small": "precond.operators.direct",
    "precond.operators.multilevel.pool": "precond.parallel.threads",
    "precond.operators.rates": "precond.constants",
    "precond.patterns": "precond.submatrix.patterns",
    "precond.petsc.iteration": "precond.petsc.cg",
    "precond.petsc.ladder": "precond.petsc.stages",
    "precond.preconditioner": "precond.operators.submatrix",
    "precond.preconditioner:factor_blocks": "precond.operators.submatrix:packed_factor",
    "precond.program": "precond.operators.program",
    "precond.refine": "precond.submatrix.refine",
    "precond.resources": "precond.parallel.resources",
    **{f"precond.solver.{name}": "precond.solver" for name in _SOLVER_MODULES.split()},
    **{f"precond.solver.{name}": "precond.aliases:Retired" for name in _SOLVER_CLASSES.split()},
    "precond.solver.ledger": "precond.solver.policy",
    "precond.solver.probes": "precond.solver.error_probes",
    "precond.solver.verifier": "precond.solver.criteria.verifier",
    "precond.sparse_product": "precond.submatrix.sparse_product",
    "precond.spectrum": "precond.kernels.spectrum",
    "precond.storage": "precond.operators.storage",
    "precond.system.startup": "precond.cli",
    "precond.threads": "precond.parallel.threads",
}


class _Aliases(MetaPathFinder, Loader):
    def __init__(self, table: Mapping[str, str]) -> None:
        self.table = table

    def find_spec(self, name: str, *_: Any) -> ModuleSpec | None:
        return ModuleSpec(name, self, is_package=True) if name in self.table else None

    def exec_module(self, module: ModuleType) -> None:
        vars(module)["__getattr__"] = lambda name: self._look_up(module.__name__, name)

    def _look_up(self, old: str, name: str) -> Any:
        if f"{old}:{name}" in self.table:
            return resolve_name(self.table[f"{old}:{name}"])
        if f"{old}.{name}" in self.table:
            return import_module(f"{old}.{name}")
        for home in map(import_module, self.table[old].split()):
            if name == "__all__":
                return getattr(home, name, [key for key in vars(home) if not key.startswith("_")])
            if not name.startswith("__") and hasattr(home, name):
                return getattr(home, name)
        raise AttributeError(f"module {old!r} has no attribute {name!r}")


def install(table: Mapping[str, str]) -> None:
    """Let the old paths of a table such as MOVED be imported."""
    sys.meta_path.insert(0, _Aliases(table))


def lazy(scope: dict[str, Any], homes: Mapping[str, str]) -> Callable[[str], Any]:
    """A package's `__getattr__`, which loads its modules, and the names that `homes` lists for each of them."""
    package = scope["__name__"]

    def look_up(name: str) -> Any:
        for home, names in homes.items():
            if name in names.split():
                return scope.setdefault(name, getattr(import_module(f"{package}.{home}"), name))
        if name.startswith("_") or not name.isidentifier() or find_spec(f"{package}.{name}") is None:
            raise AttributeError(f"module {package!r} has no attribute {name!r}")
        return import_module(f"{package}.{name}")

    return look_up
