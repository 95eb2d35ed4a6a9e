"""The submatrix preconditioner and smoother as PETSc's Python PCs."""

import atexit
from collections.abc import Callable
from typing import Any, ClassVar

import numpy as np

from ..distributed.columns import DistributedInfo, set_up
from ..distributed.options import check_options
from ..errors import InputError
from ..inputs import check_workers
from ..parallel.collectives import agreed
from .factors import CompactFactor, MatrixFactor
from .matrices import own_rows

_PREFIX = "pc_submatrix_"
_TRUTH = {"": True, "1": True, "true": True, "yes": True, "on": True}
_TRUTH |= {"0": False, "false": False, "no": False, "off": False}
_READERS: dict[str, tuple[Callable[[str], Any], str]] = {
    "method": (str, "sm or fsai"),
    "scale": (_TRUTH.__getitem__, "true or false"),
    "drop_tol": (float, "a number"),
    "max_size": (lambda text: None if text == "none" else int(text), "an integer or none"),
    "workers": (int, "an integer"),
    "pattern": (lambda text: text if text == "adaptive" else int(text), "a power of A, or adaptive"),
    "blocksize": (int, "an integer"),
    "strength": (int, "an integer"),
}
_UNSUPPORTED = ("dtype",)
_LEVEL_PREFIXES = ("mg_levels_", "mg_coarse_")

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
    PETSc sets it up anew whenever the preconditioning matrix changes. It allows ``-ksp_pc_side symmetric``.
    The options ``-pc_submatrix_method`` and so on, after the solver's prefix, override the parameters.

    Parameters
    ----------
    method : {"sm", "fsai"}
        The paper's K, or a triangular factor (FSAI). "root", the default, and "cholesky" are their aliases.
    pattern : int or "adaptive", default 1
        A power of A, or with "fsai" a pattern that each column grows.
    strength : int, default 2
        From 1 to 5, for an adaptive pattern.
    blocksize, scale, drop_tol, max_size, workers
        As for `precond.distributed.local_columns`. The defaults are 1, False, 0, 512 and the rank's share of the cores.

    Attributes
    ----------
    KH : PETSc.Mat or None
        Kᴴ as a distributed AIJ matrix, from one set-up until the next. Its rows are divided as A's are.
    K : PETSc.Mat or None
        K, as PETSc's transposed view of KH.
    info : DistributedInfo or None
        The figures of the last set-up.

    Examples
    --------
    >>> ksp.getPC().setType("python")  # doctest: +SKIP
    >>> ksp.getPC().setPythonContext(SubmatrixPC(method="fsai"))  # doctest: +SKIP
    """

    _storage: ClassVar[type[MatrixFactor | CompactFactor]] = MatrixFactor

    def __init__(
        self,
        method: str = "root",
        scale: bool = False,
        drop_tol: float = 0.0,
        max_size: int | None = 512,
        workers: int | None = None,
        *,
        pattern: int | str | None = None,
        blocksize: Any = 1,
        strength: int = 2,
    ) -> None:
        # They are checked in the collective calls, where an error reaches every rank.
        values = method, scale, drop_tol, max_size, workers, pattern, blocksize, strength
        self.options: dict[str, Any] = dict(zip(_READERS, values, strict=True))
        self.K: Any = None
        self.KH: Any = None
        self.info: DistributedInfo | None = None
        self._factor: Any = None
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
            read = _read_options((pc.getOptionsPrefix() or "") + _PREFIX)
            options = self.options | read
            # Labels can be checked only against the matrix.
            checked = options | {"blocksize": read.get("blocksize", 1)}
            check_workers(checked.pop("workers"))
            check_options(0, **checked)
            changed = any(not np.array_equal(self.options[name], value) for name, value in read.items())
        if comm.allreduce(int(changed)):
            self.options = options
            self.reset(pc)

    def _trusts(self, pc: Any) -> bool:
        """The matrices of a multigrid hierarchy are symmetric and definite only up to its own rounding."""
        return any(level in (pc.getOptionsPrefix() or "") for level in _LEVEL_PREFIXES)

    def setUp(self, pc: Any) -> None:
        self._require_own(pc)
        self.reset(pc)
        P, comm = pc.getOperators()[1], pc.getComm().tompi4py()
        try:
            K, info = set_up(own_rows(P, comm), comm, trusting=self._trusts(pc), **self.options)
        except BaseException:
            P.stateIncrease()  # PETSc has noted this state as set up, and would go on to solve at the next call.
            raise
        self._factor = factor = self._storage(K, info.columns.start, comm)
        self.K, self.KH, self.info = factor.K, factor.KH, info

    def reset(self, pc: Any) -> None:
        """Free K. PETSc frees objects collectively, so this is not left to the garbage collector."""
        if self._factor is not None:
            self._factor.destroy()
        self.K = self.KH = self.info = self._factor = None

    def destroy(self, pc: Any) -> None:
        if self._handle == pc.handle:
            self.reset(pc)
            self._handle = None
        if (uncounted := _living.pop(pc.handle, None)) is not None:
            uncounted.incRef()

    def _ready(self, pc: Any) -> Any:
        # PETSc does not call setUp again after new options.
        if self._factor is None:
            self.setUp(pc)
        return self._factor

    def apply(self, pc: Any, x: Any, y: Any) -> None:
        """y = K Kᴴ x."""
        self._ready(pc).apply(x, y)

    def applyTranspose(self, pc: Any, x: Any, y: Any) -> None:
        """y = Mᵀx, the conjugate of M applied to the conjugate of x."""
        x.copy(y)
        y.conjugate()
        self.apply(pc, y, y)
        y.conjugate()

    def _matrix(self, pc: Any) -> Any:
        if (KH := self._ready(pc).KH) is None:
            raise InputError(f"{type(self).__name__} applies K Kᴴ whole; for one side, use SubmatrixPC")
        return KH

    def applySymmetricLeft(self, pc: Any, x: Any, y: Any) -> None:
        """y = Kᴴx. With ``-ksp_pc_side symmetric``, PETSc iterates on KᴴAK."""
        self._matrix(pc).mult(x, y)

    def applySymmetricRight(self, pc: Any, x: Any, y: Any) -> None:
        """y = K x."""
        self._matrix(pc).multHermitian(x, y)

    def view(self, pc: Any, viewer: Any) -> None:
        if viewer.getType() != "ascii":
            return
        shown = {name: value for name, value in self.options.items() if name != "workers" and np.ndim(value) == 0}
        options = ", ".join(f"{name}={value}" for name, value in shown.items())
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


class SubmatrixSmoother(SubmatrixPC):
    """M = K Kᴴ for the levels of PETSc's multigrid, where it is applied many times.

    Under ``-pc_type gamg``, select it with
    ``-mg_levels_pc_type python -mg_levels_pc_python_type precond.petsc.SubmatrixSmoother``.
    It takes the options of `SubmatrixPC`, but K is by default an adaptive triangular factor of strength 1, is stored
    in single precision, and is no PETSc matrix: K Kᴴ is applied in one pass. With the method "sm", give a power as
    the pattern. The symmetry of a level's matrix is not checked.
    """

    _storage = CompactFactor

    def __init__(self, method: str = "cholesky", **options: Any) -> None:
        defaults: dict[str, Any] = {"pattern": "adaptive" if method in ("fsai", "cholesky") else None, "strength": 1}
        super().__init__(method, **defaults | options)

    def _trusts(self, pc: Any) -> bool:
        return True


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
