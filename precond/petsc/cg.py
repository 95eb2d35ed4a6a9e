"""CG on PETSc's vectors, for one right-hand side. It stops and keeps its log as `kernels.cg` does."""

import math
from typing import Any

import numpy as np

from ..kernels import cg
from ..solver import Targets
from .system import DividedSystem


class PetscCG:
    """Every method is collective. A real system stays real on a complex PETSc."""

    def __init__(self, system: DividedSystem, pc: Any, work: float, is_local: bool) -> None:
        self.system, self.pc, self.work = system, pc, work
        self._null = None if is_local else system.null  # A coarse solve magnifies what rounding leaves along it.
        self._vectors = {name: system.vector() for name in "xrpz"}

    def start(self, r: np.ndarray) -> None:
        self._vectors["r"].array_w[:] = r[:, 0]
        self._vectors["x"].array_w[:] = self._vectors["p"].array_w[:] = 0
        self._is_complex, self._rho, self.logs = r.dtype.kind == "c", math.inf, [np.empty((0, cg.LOG_ROWS))]

    def aim(self, targets: Targets) -> None:
        self._targets, self.stops = targets[0], [cg.RUNNING]

    def vector(self, name: str) -> np.ndarray:
        values = self._vectors[name].array_r[:, None]
        return np.asarray(values if self._is_complex else values.real)

    def advance(self, steps: int) -> int:
        self.system.partition.meet("advance")
        (x, r, p, z), (norm_target, rho_target), log = self._vectors.values(), self._targets, list[Any]()
        stop = cg.RUNNING
        while len(log) < steps and stop == cg.RUNNING:
            self.pc.apply(r, z)
            if self._null is not None:
                z.array[:] -= self._null.part(z.array_r)
                self.system.partition.meet("projected")
            if stop := _checked(rho := r.dot(z).real, cg.INDEFINITE_PRECONDITIONER):
                break
            p.aypx(rho / self._rho, z)
            self.system.A.mult(p, z)
            if stop := _checked(curvature := p.dot(z).real, cg.INDEFINITE_MATRIX):
                break
            alpha, self._rho = rho / curvature, rho
            x.axpy(alpha, p)
            r.axpy(-alpha, z)
            log.append([norm := r.norm(), alpha, rho, math.nan])
            stop = cg.RUNNING if norm > norm_target or rho > rho_target else cg.REACHED
        if log:  # Only the last is read, and each costs a reduction.
            log[-1][cg.SQUARE] = p.dot(p).real
        self.stops, self.logs = [stop], [np.concatenate([self.logs[0], np.reshape(log, (-1, cg.LOG_ROWS))])]
        return len(log)


def _checked(product: float, if_not_positive: float) -> float:
    return cg.OVERFLOWED if not math.isfinite(product) else cg.RUNNING if product > 0 else if_not_positive
