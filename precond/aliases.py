"""Module paths of earlier releases, which programs import and pickles name."""

import sys
from collections.abc import Mapping
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from pkgutil import resolve_name
from types import ModuleType
from typing import Any

# An old module leads to the modules, parted by spaces, that hold its names now. "module:name" leads to one new name.
MOVED = {
    "precond.archive": "precond.operators.archive",
    "precond.blocks": "precond.operators.packing",
    "precond.blocks:Block": "precond.operators.packing:Packed",
    "precond.coarsening": "precond.operators.multilevel.coarsening",
    "precond.columns": "precond.submatrix.columns",
    "precond.columns.adaptive": "precond.submatrix.columns.adaptive",
    "precond.columns.fixed": "precond.submatrix.columns.fixed",
    "precond.columns.lapack": "precond.submatrix.columns.lapack",
    "precond.columns.pieces": "precond.submatrix.columns.pieces",
    "precond.columns.plan": "precond.submatrix.columns.plan",
    "precond.columns.runner": "precond.submatrix.columns.runner",
    "precond.entry": "precond.submatrix.admission",
    "precond.factor": "precond.submatrix.factor",
    "precond.functions": "precond.submatrix.functions",
    "precond.info": "precond.submatrix.info",
    "precond.jacobi": "precond.operators.jacobi",
    "precond.kernels.crew": "precond.kernels.team",
    "precond.mpi": "precond.parallel",
    "precond.mpi.collectives": "precond.parallel.collectives precond.submatrix.admission",
    "precond.mpi.launch": "precond.parallel.launch",
    "precond.mpi.schedules": "precond.parallel.schedules",
    "precond.multilevel": "precond.operators.multilevel precond.operators.multilevel.preconditioner",
    "precond.patterns": "precond.submatrix.patterns",
    "precond.preconditioner": "precond.operators.submatrix",
    "precond.preconditioner:factor_blocks": "precond.operators.submatrix:packed_factor",
    "precond.program": "precond.operators.program",
    "precond.refine": "precond.submatrix.refine",
    "precond.resources": "precond.parallel.resources",
    "precond.sparse_product": "precond.submatrix.sparse_product",
    "precond.spectrum": "precond.kernels.spectrum",
    "precond.storage": "precond.operators.storage",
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
