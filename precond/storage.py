"""Saving a preconditioner and loading it later. The format is described in docs/saving.md."""

import os
from dataclasses import asdict, replace
from typing import Any

import numpy as np
import scipy.sparse as sp

from . import archive
from .archive import Archive, sparse_arrays
from .columns.adaptive import Growth
from .columns.runner import Runner
from .factor import Factor, check_recipe
from .info import Info
from .inputs import check_dtype, check_integer, check_matrix, check_real, check_workers
from .jacobi import JacobiPreconditioner
from .kernels.layout import Pattern
from .multilevel import Level, MultilevelPreconditioner
from .preconditioner import SubmatrixPreconditioner, factor_blocks

Contents = tuple[dict[str, Any], dict[str, Any]]


def _matrix_arrays(name: str, A: Any) -> dict[str, np.ndarray]:
    return sparse_arrays(name, A.indptr, A.indices, A.data)


def _describe_submatrix(M: SubmatrixPreconditioner) -> Contents:
    recipe, shape = M._recipe, M._recipe.shape
    header = {
        "kind": "submatrix",
        "method": "cholesky" if shape.lower else "root",
        "power": shape.power,
        "growth": recipe.growth,
        "scale": recipe.scale,
        "drop_tol": recipe.drop_tol,
        "max_size": shape.max_size,
        "rounding": M._matrix.rounding,
        "dtype": M._precision.name,
        "info": asdict(M.info),
    }
    arrays = _matrix_arrays("K", M.K) | _matrix_arrays("A", M._matrix.given)
    if M._analysis.rows is not M.K.indices:
        arrays |= sparse_arrays("analysis", *M._analysis)
    if M._structure.rows is not M._matrix.given.indices:
        arrays |= sparse_arrays("structure", *M._structure)
    if shape.given is not None:
        arrays |= sparse_arrays("pattern", shape.given.indptr, shape.given.indices)
    if shape.labels is not None:
        arrays["labels"] = shape.labels.astype(np.int64)
    return header, arrays


def _pattern(file: Archive, name: str, n: int, lower: bool) -> Pattern:
    """Kernels rely on sorted columns that hold their diagonal."""
    rows = file.rows(name, (n, n))
    structure = sp.csr_array((np.ones(rows.nnz), rows.indices, rows.indptr), (n, n))
    if not structure.has_canonical_format or not structure.diagonal().all() or (lower and sp.tril(structure, -1).nnz):
        raise ValueError(f"{name} is not the pattern of a factor")
    return Pattern(rows.indptr, rows.indices)


def _restore_submatrix(file: Archive, n: int, workers: int) -> SubmatrixPreconditioner:
    header = file.header
    recipe = check_recipe(
        n,
        pattern=file.rows("pattern", (n, n)).T if file.has("pattern") else header["power"],
        blocksize=file.dense("labels", (n,)) if file.has("labels") else 1,
        **{name: header[name] for name in ("method", "scale", "drop_tol", "max_size")},
    )
    if header["growth"] is not None:
        recipe = replace(recipe, growth=Growth(*header["growth"]))
    rounding = check_real(header["rounding"], "rounding", 0)
    matrix = replace(check_matrix(file.rows("A", (n, n)), rounding=rounding), borrowed=False)
    pattern = _pattern(file, "K", n, recipe.shape.lower)
    analysis = _pattern(file, "analysis", n, recipe.shape.lower) if file.has("analysis") else pattern
    factor = Factor(pattern, file.dense("K_data", pattern.rows.shape), analysis, 0, 0, 0)
    M = SubmatrixPreconditioner.__new__(SubmatrixPreconditioner)
    M._install(matrix, recipe, check_dtype(header["dtype"], False), factor, Runner(workers))
    structure = file.rows("structure", (n, n)) if file.has("structure") else matrix.given
    M._structure, M.info = Pattern(structure.indptr, structure.indices), Info(**header["info"])
    return M


def _describe_multilevel(M: MultilevelPreconditioner) -> Contents:
    arrays = {} if M._inverse is None else {"inverse": M._inverse}
    for k, level in enumerate(M.levels):
        for name, part in ("A", level.A), ("K", level.K), ("P", level.P):
            arrays |= {} if part is None else _matrix_arrays(f"{name}{k}", part)
    weights = [level.weight for level in M.levels]
    return {"kind": "multilevel", "sizes": M.info.sizes, "weights": weights, "setup_time": M.info.setup_time}, arrays


def _restore_multilevel(file: Archive, n: int, workers: int) -> MultilevelPreconditioner:
    sizes, weights = [check_integer(size, "a size", 1) for size in file.header["sizes"]], file.header["weights"]
    if sizes[0] != n or len(sizes) != len(weights) + file.has("inverse"):
        raise ValueError("its levels do not fit together")
    levels = [
        Level(
            file.rows(f"A{k}", (size, size)),
            file.rows(f"K{k}", (size, size)).T,
            check_real(weight, "a weight", 0),
            file.rows(f"P{k}", (size, sizes[k + 1])) if k + 1 < len(sizes) else None,
        )
        for k, (size, weight) in enumerate(zip(sizes, weights, strict=False))
    ]
    inverse = file.dense("inverse", (sizes[-1], sizes[-1])) if file.has("inverse") else None
    parts = [inverse, *(part for level in levels for part in (level.A, level.K, level.P))]
    if len({part.dtype.kind for part in parts if part is not None}) > 1:
        raise ValueError("it mixes real and complex levels")
    M = MultilevelPreconditioner.__new__(MultilevelPreconditioner)
    M._install(levels, [factor_blocks(level.K) for level in levels], inverse, workers, file.header["setup_time"])
    return M


def _restore_jacobi(file: Archive, n: int, workers: int) -> JacobiPreconditioner:
    return JacobiPreconditioner(file.dense("inverse_diagonal", (n,)).astype(float), workers)


_RESTORERS = {"submatrix": _restore_submatrix, "multilevel": _restore_multilevel, "jacobi": _restore_jacobi}


def save(path: str | os.PathLike[str], M: Any) -> None:
    """Write one of this library's preconditioners, atomically, to exactly this path."""
    if isinstance(M, SubmatrixPreconditioner):
        header, arrays = _describe_submatrix(M)
    elif isinstance(M, MultilevelPreconditioner):
        header, arrays = _describe_multilevel(M)
    elif isinstance(M, JacobiPreconditioner):
        header, arrays = {"kind": "jacobi"}, {"inverse_diagonal": M.inverse_diagonal}
    else:
        raise TypeError(f"save(path, M) takes one of precond's preconditioners as M, not {type(M).__name__}")
    archive.write(path, header | {"n": M.shape[0]}, arrays)


def load(path: str | os.PathLike[str], workers: int | None = None) -> Any:
    """Read a saved preconditioner. It acts as the original did, bit for bit, and no code in the file is run."""
    workers = check_workers(workers)
    with archive.reading(path) as file:
        return _RESTORERS[file.header["kind"]](file, check_integer(file.header["n"], "n", 1), workers)
