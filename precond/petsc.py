"""The submatrix preconditioner for PETSc's solvers. petsc4py is imported only when PETSc calls in."""

import atexit
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse as sp

from .distributed import DistributedInfo, kernels, local_columns
from .distributed.block import Block
from .errors import InputError
from .inputs import check_workers
from .inputs.sparse import OperatorError, compressed
from .parallel.collectives import agreed
from .submatrix.factor import check_recipe

_PREFIX = "pc_submatrix_"
_TRUTH = {"": True, "1": True, "true": True, "yes": True, "on": True}
_TRUTH |= {"0": False, "false": False, "no": False, "off": False}
_READERS: dict[str, tuple[Callable[[str], Any], str]] = {
    "method": (str, "root or cholesky"),
    "scale": (_TRUTH.__getitem__, "true or false"),
    "drop_tol": (float, "a number"),
    "max_size": (lambda text: None if text == "none" else int(text), "an integer or none"),
    "workers": (int, "an integer"),
}
_UNSUPPORTED = ("pattern", "blocksize", "strength", "dtype")

# Each PC that has a SubmatrixPC, by its handle. These references are not counted, so PETSc frees a PC as usual.
_living: dict[int, Any] = {}


@atexit.register
def _outlive_python() -> None:
    """PETSc 3.18 frees what is left after Python has ended, and crashes on a Python PC. So keep those for good."""
    while _living:
        _, pc = _living.popitem()
        pc.incRef()  # Dropping our reference takes this one.
        pc.incRef()


class SubmatrixPC:
    """M = K Kᴴ as a PETSc Python preconditioner, for a symmetric (Hermitian) positive definite matrix.

    Select it with ``-pc_type python -pc_python_type precond.petsc.SubmatrixPC``, or from code as below.
    PETSc sets it up anew whenever the preconditioning matrix changes.

    Parameters
    ----------
    method, scale, drop_tol, max_size, workers
        As for `precond.distributed.local_columns`. The options ``-pc_submatrix_method`` and so on,
        after the solver's prefix, override them.

    Attributes
    ----------
    KH : PETSc.Mat or None
        Kᴴ as a distributed AIJ matrix, once set up. Its rows are divided as A's are.
    K : PETSc.Mat or None
        K, as PETSc's transposed view of KH.
    info : DistributedInfo or None

    Examples
    --------
    >>> ksp.getPC().setType("python")  # doctest: +SKIP
    >>> ksp.getPC().setPythonContext(SubmatrixPC(method="cholesky"))  # doctest: +SKIP
    """

    def __init__(
        self,
        method: str = "root",
        scale: bool = False,
        drop_tol: float = 0.0,
        max_size: int | None = 512,
        workers: int | None = None,
    ) -> None:
        # They are checked in the collective calls, where an error reaches every rank.
        self.options: dict[str, Any] = dict(zip(_READERS, (method, scale, drop_tol, max_size, workers), strict=True))
        self.K: Any = None
        self.KH: Any = None
        self.info: DistributedInfo | None = None
        self._between: Any = None
        self._handle: int | None = None

    def create(self, pc: Any) -> None:
        if pc.handle not in _living:
            _living[pc.handle] = pc
            pc.decRef()
        self._handle = self._handle or pc.handle

    def _require_own(self, pc: Any) -> None:
        if self._handle != pc.handle:
            raise InputError("this SubmatrixPC holds the K of another PC; make one for each PC")

    def setFromOptions(self, pc: Any) -> None:
        comm = pc.getComm().tompi4py()
        with agreed(comm):
            options = self.options | _read_options((pc.getOptionsPrefix() or "") + _PREFIX)
            check_recipe(0, **{name: value for name, value in options.items() if name != "workers"})
            check_workers(options["workers"])
        if comm.allreduce(int(options != self.options)):
            self.options = options
            self.reset(pc)

    def setUp(self, pc: Any) -> None:
        from petsc4py import PETSc

        self._require_own(pc)
        self.reset(pc)
        P, comm = pc.getOperators()[1], pc.getComm().tompi4py()
        try:
            K, info = local_columns(_own_rows(P, comm), comm, return_info=True, **self.options)
        except BaseException:
            P.stateIncrease()  # PETSc has noted this state as set up, and would go on to solve at the next call.
            raise
        KH = _adjoint_matrix(K, info.columns.start, P.getComm())
        transposed = PETSc.Mat().createHermitianTranspose if K.dtype.kind == "c" else PETSc.Mat().createTranspose
        self.K, self.KH, self.info, self._between = transposed(KH), KH, info, KH.createVecLeft()

    def reset(self, pc: Any) -> None:
        """Free K. PETSc frees objects collectively, so this is not left to the garbage collector."""
        for held in self.K, self.KH, self._between:
            if held is not None:
                held.destroy()
        self.K = self.KH = self.info = self._between = None

    def destroy(self, pc: Any) -> None:
        if self._handle == pc.handle:
            self.reset(pc)
            self._handle = None
        if (uncounted := _living.pop(pc.handle, None)) is not None:
            uncounted.incRef()

    def _ready(self, pc: Any) -> Any:
        # PETSc does not call setUp again after new options.
        if self.KH is None:
            self.setUp(pc)
        return self.KH

    def apply(self, pc: Any, x: Any, y: Any) -> None:
        """y = K Kᴴ x."""
        self._ready(pc).mult(x, self._between)
        self.KH.multHermitian(self._between, y)

    def applyTranspose(self, pc: Any, x: Any, y: Any) -> None:
        """y = Mᵀx, the conjugate of M applied to the conjugate of x."""
        x.copy(y)
        y.conjugate()
        self.apply(pc, y, y)
        y.conjugate()

    def applySymmetricLeft(self, pc: Any, x: Any, y: Any) -> None:
        """y = Kᴴx. With ``-ksp_pc_side symmetric``, PETSc iterates on KᴴAK."""
        self._ready(pc).mult(x, y)

    def applySymmetricRight(self, pc: Any, x: Any, y: Any) -> None:
        """y = K x."""
        self._ready(pc).multHermitian(x, y)

    def view(self, pc: Any, viewer: Any) -> None:
        if viewer.getType() != "ascii":
            return
        options = ", ".join(f"{name}={value}" for name, value in self.options.items() if name != "workers")
        lines = [f"submatrix method, M = K K^H: {options}"]
        if self.info is None:
            lines.append("not set up yet")
        else:
            info, infos = self.info, pc.getComm().tompi4py().allgather(self.info)
            workers, ghosts, received, seconds = (
                max(getattr(each, name) for each in infos)
                for name in ("workers", "ghosts", "bytes_received", "setup_time")
            )
            lines += [
                f"K: {info.n} columns, {info.nnz} non-zeros, largest submatrix {info.largest}",
                f"columns capped: {info.capped}, regularised: {info.regularised}",
                f"most on a rank: {workers} thread(s), {ghosts} ghost rows, {received} bytes received, {seconds:.3g} s",
            ]
        for line in lines:
            viewer.printfASCII(f"  {line}\n")


def _read_options(prefix: str) -> dict[str, Any]:
    from petsc4py import PETSc

    database, found = PETSc.Options(prefix), {}
    for name in _UNSUPPORTED:
        if database.hasName(name):
            raise InputError(f"-{prefix}{name} is not supported; the options are {', '.join(_READERS)}")
    for name, (read, expected) in _READERS.items():
        if database.hasName(name):
            text = database.getString(name, "") or ""
            try:
                found[name] = read(text.lower())
            except (KeyError, ValueError):
                raise InputError(f"-{prefix}{name} must be {expected}, not {text!r}") from None
    return found


def _own_rows(P: Any, comm: Any) -> sp.csr_array:
    """A copy of this rank's rows. Collective."""
    from petsc4py import PETSc

    kind, converted = P.getType(), None
    if kind in ("shell", "python", "mffd"):
        raise OperatorError(
            f"the preconditioning matrix is of type {kind}, but its entries are needed; "
            "pass an assembled matrix as the second one to setOperators"
        )
    with agreed(comm):
        if not P.isAssembled():
            raise InputError("the preconditioning matrix is not assembled; call its assemble() first")
    if kind not in ("seqaij", "mpiaij"):  # Some types store one triangle, or cannot give a row.
        P = converted = P.convert("aij", PETSc.Mat())
    try:
        with agreed(comm):
            return compressed(sp.csr_array, (P.getLocalSize()[0], P.getSize()[1]), *P.getValuesCSR())
    finally:
        if converted is not None:
            converted.destroy()


def _adjoint_matrix(K: sp.csc_array, first: int, comm: Any) -> Any:
    """Kᴴ, whose rows are K's columns, in the two parts that PETSc stores. It takes over K's arrays. Collective."""
    from petsc4py import PETSc

    n, size = K.shape
    with agreed(comm.tompi4py()):
        indices, values = K.indices.astype(PETSc.IntType, copy=False), K.data.astype(PETSc.ScalarType, copy=False)
        if values.dtype.kind == "c":
            np.conjugate(values, out=values)
        rows = Block(compressed(sp.csr_array, (size, n), K.indptr, indices, values), first)
        moved = len(rows.outside)
        inside = np.empty(size + 1, indices.dtype), indices[: K.nnz - moved], values[: K.nnz - moved]
        outside = np.empty(size + 1, indices.dtype), np.empty(moved, indices.dtype), np.empty(moved, values.dtype)
        kernels.split_columns(rows.arrays, first, inside, outside)
    parts = inside if comm.size == 1 else (inside, outside)
    return PETSc.Mat().createAIJWithArrays(((size, n), (size, n)), parts, comm=comm)
