"""The residuals of roots of random matrices, which the three error experiments sweep."""

import argparse
from collections.abc import Callable, Iterator, Sequence
from itertools import product

import numpy as np
import pandas as pd
import scipy.linalg
import scipy.sparse as sp

from experiments.harness import command
from experiments.matrices.generators import KINDS
from experiments.paper.axes import doubling_axis, legend_below
from experiments.paper.experiment import Parser, Row, doublings
from precond import inverse_root, matrix_power, root_residual
from precond.comparison.typesetting import figures
from precond.toolkit import largest_eigenvalue, require_memory

Residuals = Callable[[sp.csr_array, Sequence[int]], list[float]]

CAPTION = (
    "Medians over the matrices. The paper gives this result only as a plot, of matrices like the unbalanced ones. "
    "Every function of those has A's own pattern, so the method is exact on them: their residual is rounding and, "
    "for p > 1, the tolerance of the kernels' quadrature. The balanced ones show the error of the approximation."
)


def of_inverse_roots(A: sp.csr_array, roots: Sequence[int]) -> list[float]:
    """‖XᵖA - I‖₂ for X ≈ A^(-1/p), for each p."""
    return [root_residual(A, inverse_root(A, p), p) for p in roots]


def of_positive_roots(A: sp.csr_array, roots: Sequence[int]) -> list[float]:
    """‖XᵖA⁻¹ - I‖₂ for X ≈ A^(1/p), for each p. A⁻¹ is applied by a dense Cholesky factor."""
    n = A.shape[0]
    require_memory(8 * n * n, f"the dense Cholesky factor of order {n}", "choose smaller sizes")
    factor = scipy.linalg.cho_factor(A.toarray(order="F"), overwrite_a=True)

    def residual(p: int) -> float:
        X = matrix_power(A, 1 / p)

        def normal_product(v: np.ndarray) -> np.ndarray:
            w = scipy.linalg.cho_solve(factor, v, check_finite=False)
            for _ in range(p):
                w = X @ w
            u = w = w - v
            for _ in range(p):
                u = X.T @ u
            return scipy.linalg.cho_solve(factor, u, check_finite=False) - w

        return max(largest_eigenvalue(normal_product, n, np.dtype(float), 300, 1e-4), 0) ** 0.5

    return [residual(p) for p in roots]


def parser(module: str, description: str | None, conditions: list[float], roots: list[int]) -> Parser:
    """The options of a sweep."""
    parser = Parser(module, description)
    parser.option("--sizes", command.order, doublings(64, 2048), "orders n", doublings(64, 8192))
    parser.option("--densities", command.fraction, [0.05], "fractions of non-zeros")
    parser.option("--conditions", command.condition, conditions, "condition numbers")
    parser.option("--roots", command.count, roots, "values of p")
    parser.option("--matrices", command.count, 10, "random matrices at each point")
    return parser


def sweep(residuals: Residuals, options: argparse.Namespace) -> Iterator[Row]:
    """One row for each matrix and root."""
    seeds = range(options.seed, options.seed + options.matrices)
    for n, kind, density, condition, seed in product(
        options.sizes, KINDS, options.densities, options.conditions, seeds
    ):
        A = KINDS[kind](n, density, condition, seed)
        point = {"kind": kind, "n": n, "density": density, "condition": condition, "seed": seed}
        for p, residual in zip(options.roots, residuals(A, options.roots), strict=True):
            yield point | {"p": p, "residual": residual}


def _curves(data: pd.DataFrame) -> pd.Series:
    """Name each row's curve by the parameters that vary."""
    symbols = {"condition": "κ", "density": "d", "p": "p"}
    varying = [key for key in symbols if data[key].nunique() > 1] or ["condition"]
    return data.apply(lambda row: ", ".join(f"{symbols[key]} = {row[key]:g}" for key in varying), axis=1)


def summarise(data: pd.DataFrame) -> pd.DataFrame:
    """The median residuals, a column for each curve."""
    named = data.assign(curve=_curves(data)).sort_values(["kind", "n"], kind="stable")
    return named.pivot_table("residual", ["kind", "n"], "curve", "median", sort=False).reset_index()


def draw(data: pd.DataFrame, norm: str = r"$\|X^p A - I\|_2$") -> "figures.Figure":
    """Residual against size: the medians, in a band from the least to the greatest."""
    figure, panels = figures.subplots(1, 2, wide=True)
    titles = {"unbalanced": "Unbalanced, the paper's kind: no entry is left out", "balanced": "Balanced"}
    for axes, (kind, title) in zip(panels, titles.items(), strict=True):
        for index, (label, rows) in enumerate(data.groupby(_curves(data), sort=False)):
            # A residual of exactly zero has no place on a logarithmic axis.
            residuals = rows[rows.kind == kind].set_index("n").residual.clip(lower=1e-17).groupby("n")
            style = figures.series(index)
            axes.plot(residuals.median(), label=label, **style)
            low, high = residuals.min(), residuals.max()
            axes.fill_between(low.index, low, high, color=style["color"], alpha=0.15, linewidth=0)
        doubling_axis(axes, "Order $n$", f"Residual {norm}")
        bottom, top = np.log10(axes.dataLim.intervaly)
        axes.set(title=title, ylim=(10 ** np.floor(bottom - 0.05), 10 ** np.ceil(top + 0.05)))
    legend_below(figure, 5)
    return figure
