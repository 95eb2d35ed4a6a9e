"""The methods for one matrix, from the fastest to the surest. A method that has failed is not tried again."""

import math
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
from scipy.sparse.linalg import MatrixRankWarning

from ..errors import NotPositiveDefiniteError, TooLargeError, warn
from ..inputs import check_vectors
from ..operators.budget import OverMemoryError
from ..operators.direct.rslab_calls import LibraryError
from .definite import Definite, hermitian_form
from .lu import SingularError, factorisations, is_banded
from .refinement import IN_SINGLE, Errors, Method, Options, refine
from .square import Square

SMALL = 10_000  # entries, under which an LU has finished before the fast path has paid its fixed costs
_SMALL_BAND, _NARROW = 100_000, 4  # the same for a band, and the bandwidth at which LU wins at any size


def _methods(A: Square, options: Options) -> Iterator[Callable[[], Method]]:
    if A.has_empty_line:
        return
    is_quick = options.max_memory is None and is_banded(A) and (A.nnz <= _SMALL_BAND or A.bandwidth <= _NARROW)
    if A.nnz > SMALL and not is_quick and (form := hermitian_form(A)):
        definite = Definite(A, *form, options, "auto")
        yield lambda: definite
        if not (definite.is_factorisation or definite.has_broken_down):
            yield partial(Definite, A, *form, options, "direct")
    yield from factorisations(A, options)


class Cascade:
    def __init__(self, A: Square, options: Options) -> None:
        """Raises SingularError, or TooLargeError if no method fits."""
        self.A, self.workers, self._methods, self._lack = A, options.workers, _methods(A, options), ""
        if not self._advance():
            raise self._failure()

    def _advance(self) -> bool:
        """Take the next method, if there is one that can be had."""
        try:
            for build in self._methods:
                try:
                    self.method = build()
                except (SingularError, LibraryError, NotPositiveDefiniteError):
                    continue
                return True
        except (OverMemoryError, MemoryError) as error:  # A surer method needs no less.
            self._lack, self._methods = str(error) if isinstance(error, OverMemoryError) else "memory ran out", iter(())
        return False

    def _failure(self) -> Exception:
        if not self._lack:
            return SingularError()
        return TooLargeError(f"A has to be factorised, but {self._lack}; raise max_memory, or use an iterative method")

    @np.errstate(all="ignore")
    def solve(self, b: np.ndarray, goal: Errors, to_come: float) -> np.ndarray:
        """Warns unless x passes. to_come counts the blocks that are expected after this one."""
        if not np.isfinite(b).all():
            check_vectors(b, self.A.n, "b")
        best: tuple[np.ndarray, Errors] | None = None
        while True:
            method = self.method
            try:
                x, errors = refine(self.A, b, method, goal, to_come, self.workers)
            except NotPositiveDefiniteError:
                pass
            else:
                if errors.meet(goal):
                    return x
                if isinstance(method, Definite) and method.is_outside_range(b, x, goal):
                    warn("A is singular, and b is outside its range; x solves it by least squares", MatrixRankWarning)
                    return x
                if best is None or errors.backward <= max(best[1].backward, goal.backward):
                    best = x, errors
                if method.is_factorisation and errors.backward <= goal.backward:
                    break  # No other factorisation would do better.
            if not self._advance():
                break
        if best is None:
            raise self._failure()
        self._report(best[1], goal)
        return best[0]

    def _report(self, errors: Errors, goal: Errors) -> None:
        reached = (
            f"x has a componentwise backward error of {errors.backward:.0e}, "
            f"and an estimated error of {min(errors.forward, 1):.0e} of its largest entry"
        )
        if errors.backward == math.inf:
            warn("x is outside the range of float64: A is singular, or its units or b's are extreme", MatrixRankWarning)
        elif self._lack:
            warn(f"A cannot be factorised, since {self._lack}; {reached}")
        elif errors.backward > goal.backward or not errors.forward < IN_SINGLE.forward:
            warn(f"A is singular to working precision: {reached}", MatrixRankWarning)
