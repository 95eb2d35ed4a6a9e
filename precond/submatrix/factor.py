"""From a checked matrix and the preconditioner's options to K."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from ..errors import InputError, warn
from ..inputs import CheckedMatrix, check_choice, check_dtype, check_integer, check_real
from ..inputs.sparse import compressed
from ..kernels.layout import Pattern
from .columns.adaptive import adaptive_factor
from .columns.fixed import fixed_values, nearly_singular
from .columns.plan import Rule, make_plan
from .columns.runner import Runner
from .patterns import Shape, build_pattern, check_shape, select
from .strengths import DEFAULT_STRENGTH, STRENGTHS, Growth


@dataclass(frozen=True)
class Recipe:
    """The checked options that decide K."""

    shape: Shape  # its `lower` is the method
    growth: Growth | None = None
    scale: bool = False
    drop_tol: float = 0.0

    @property
    def rule(self) -> Rule:
        return Rule() if self.shape.lower else Rule(exponent=-0.5)


def variant_name(method: Any) -> str:
    """Give "sm" or "fsai" for a value of `method`. "root" and "cholesky" are their aliases."""
    aliases = {"root": "sm", "cholesky": "fsai"}
    return check_choice(aliases.get(method, method) if isinstance(method, str) else method, "method", ("sm", "fsai"))


def check_recipe(
    n: int,
    method: Any = "sm",
    pattern: Any = None,
    blocksize: Any = 1,
    scale: Any = False,
    drop_tol: Any = 0.0,
    max_size: Any = 512,
    strength: Any = DEFAULT_STRENGTH,
) -> Recipe:
    lower = variant_name(method) == "fsai"
    growth: Growth | None = STRENGTHS[check_integer(strength, "strength", 1, len(STRENGTHS))]
    if isinstance(pattern, str) and pattern == "adaptive" and lower:
        pattern = None
    else:
        growth = None
    if not isinstance(scale, bool | np.bool_ | int):
        raise TypeError(f"scale must be True or False, not {scale!r}")
    shape = check_shape(n, pattern, blocksize, lower, max_size)
    if growth is not None and shape.max_size is not None:
        growth = growth._replace(entries=min(growth.entries, shape.max_size - 1))
    return Recipe(shape, growth, bool(scale), check_real(drop_tol, "drop_tol", 0))


def warn_of_idle_options(recipe: Recipe, strength: int, call: str) -> None:
    """Warn of each option that cannot change K, and suggest a call in which it would.

    `call` is the text of that suggestion, with {} where the options go.
    """
    if recipe.growth is None and strength != DEFAULT_STRENGTH:
        meant = call.format(f'method="fsai", pattern="adaptive", strength={strength}')
        warn(f"strength={strength} has no effect on a fixed pattern; for a K of that strength, call {meant}")
    if recipe.scale and recipe.shape.lower and not recipe.drop_tol:
        meant = call.format('method="sm", scale=True')
        warn(
            'scale=True has no effect with method="fsai", whose K does not depend on the scaling; leave it out, '
            f"or call {meant}"
        )


class Factor(NamedTuple):
    """K in double precision."""

    pattern: Pattern
    values: np.ndarray
    analysis: Pattern  # the pattern before dropping: new values of A start from here
    submatrices: int
    capped: int
    regularised: int
    first_capped: int = -1


def owned_columns(pattern: Pattern, owned: slice) -> Pattern:
    """The pattern with every column outside a range emptied."""
    first, stop = pattern.starts[owned.start], pattern.starts[owned.stop]
    return Pattern(pattern.starts.clip(first, stop) - first, pattern.rows[first:stop])


def _significant(pattern: Pattern, values: np.ndarray, drop_tol: float) -> np.ndarray:
    sizes, magnitudes = np.diff(pattern.starts), abs(values)
    diagonal = pattern.rows == np.repeat(np.arange(len(sizes), dtype=np.int32), sizes)
    return diagonal | (magnitudes >= np.repeat(drop_tol * magnitudes[diagonal], sizes[sizes > 0]))


def _analyse(
    matrix: CheckedMatrix, recipe: Recipe, runner: Runner, owned: slice | None
) -> tuple[Pattern, np.ndarray | None, np.ndarray]:
    """The pattern, its values if finding it gave them, and the capped columns."""
    shape = recipe.shape
    if recipe.growth is not None:
        pattern, values, _ = adaptive_factor(matrix, recipe.growth, runner, owned)
        if shape.labels is None:
            return pattern, values, np.empty(0, np.int64)
        grown = sp.csr_array((np.ones(len(pattern.rows), bool), pattern.rows, pattern.starts), matrix.csr.shape)
        shape = replace(shape, given=grown)
    with runner.together():
        pattern, capped = build_pattern(matrix, shape)
    if owned is not None:
        return owned_columns(pattern, owned), None, capped[(capped >= owned.start) & (capped < owned.stop)]
    return pattern, None, capped


def warn_of_capping(count: int, first: int, recipe: Recipe) -> None:
    warn(
        f"{count} column(s), the first being column {first}, were capped at "
        f"max_size={recipe.shape.max_size} and keep their strongest entries; raise max_size to keep more"
    )


def build_factor(
    matrix: CheckedMatrix,
    recipe: Recipe,
    runner: Runner,
    analysis: Pattern | None = None,
    quiet: bool = False,
    owned: slice | None = None,
) -> Factor:
    """K for a matrix, on the pattern of an earlier analysis if there is one. If owned is given, only those columns."""
    with runner.together():
        empty, rule = len(matrix.empty_rows), replace(recipe.rule, single=matrix.is_rounded_to_single)
        factors = 1 / np.sqrt(matrix.diagonal()) if recipe.scale else None
        matrix = matrix if factors is None else matrix.scaled(factors)
    values, capped, regularised, submatrices = None, np.empty(0, np.int64), 0, matrix.n
    if analysis is None:
        analysis, values, capped = _analyse(matrix, recipe, runner, owned)
    first_capped = matrix.number(capped[0]) if len(capped) else -1
    with runner.together():
        if len(capped) and not quiet:
            warn_of_capping(len(capped), first_capped, recipe)

    def compute(pattern: Pattern) -> tuple[np.ndarray, int, int]:
        plan = make_plan(pattern, recipe.shape.lower)
        return *fixed_values(matrix, plan, rule, runner), len(plan.leaders)

    pattern = analysis
    if values is not None and rule.single:
        columns = np.arange(matrix.n)[owned or slice(None)]
        values = None if nearly_singular(matrix, pattern, values, columns).any() else values
    if values is None:
        values, regularised, submatrices = compute(pattern)
    if recipe.drop_tol > 0 and not (keep := _significant(pattern, values, recipe.drop_tol)).all():
        # The entries that stay are computed anew: on stiff matrices, what was dropped had balanced them.
        pattern = select(pattern, keep)
        values, regularised, submatrices = compute(pattern)
    if factors is not None:
        values *= factors.take(pattern.rows)
    regularised += empty
    return Factor(pattern, values, analysis, submatrices, len(capped), regularised, first_capped)


def thrifty_type(matrix: CheckedMatrix) -> np.dtype:
    """Single precision for a factor that the library chooses for itself, if A's units allow."""
    diagonal = matrix.diagonal()
    return check_dtype(np.float32 if diagonal.min() > 1e-50 and diagonal.max() < 1e50 else None, matrix.is_complex)


def to_csc(pattern: Pattern, values: np.ndarray, dtype: np.dtype) -> sp.csc_array:
    """The result in the wanted type, unless that cannot hold it."""
    n = len(pattern.starts) - 1
    with np.errstate(over="ignore"):
        stored = values.astype(dtype, copy=False)
    if not np.isfinite(stored).all() or (dtype.char in "fF" and _underflows(pattern, values)):
        raise InputError(f"the result's values are outside the range of {dtype}; change A's units, or use float64")
    return compressed(sp.csc_array, (n, n), pattern.starts, pattern.rows, stored)


def _underflows(pattern: Pattern, values: np.ndarray) -> bool:
    peaks = np.maximum.reduceat(abs(values), pattern.starts[:-1])
    return bool(((peaks > 0) & (peaks < 1e-34)).any())
