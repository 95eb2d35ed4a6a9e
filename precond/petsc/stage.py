"""A stage whose M acts on PETSc's vectors."""

import itertools
from typing import Any

from ..operators.budget import Budget
from ..solver import Forecast, Iteration, Stage
from .cg import PetscCG
from .system import DividedSystem

_PREFIXES = (f"precond_solve{number}_" for number in itertools.count())


class PCStage(Stage):
    """Every method is collective, and a forecast is the same on all ranks. PETSc's set-ups cannot keep to a budget."""

    is_local, is_factorisation = True, False

    def __init__(self, system: DividedSystem, name: str, expected: Forecast, **options: Any) -> None:
        self.system, self.name, self.expected, self.options = system, name, expected, options
        self._built: Iteration | None = None  # The policy may come back to it.

    def forecast(self) -> Forecast:
        return self.expected._replace(setup=0) if self._built else self.expected

    def build(self, budget: Budget) -> Iteration:
        self.system.partition.meet(self.name)
        if self._built is None:
            cg = PetscCG(self.system, self.preconditioner(), self.expected.step_work, self.is_local)
            self._built = Iteration(self.name, None, cg)
            self._built.is_local, self._built.is_factorisation = self.is_local, self.is_factorisation
        return self._built

    def preconditioner(self) -> Any:
        """Anything with a PC's `apply`."""
        from petsc4py import PETSc

        system, prefix, database = self.system, next(_PREFIXES), PETSc.Options()
        pc = system.own(PETSc.PC().create(system.comm))
        pc.setOptionsPrefix(prefix)
        # Inner solvers read their options as late as their first use, so these stay in the database until the end.
        for name, value in self.options.items():
            database[prefix + name] = value
            system.stack.callback(database.delValue, prefix + name)
        pc.setOperators(system.A, system.P)
        pc.setFromOptions()
        pc.setUp()
        return pc
