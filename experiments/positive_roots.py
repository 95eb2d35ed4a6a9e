"""The paper's Section 4.2: the residual of positive p-th roots against size."""

import sys
from collections.abc import Sequence
from functools import partial

from experiments.paper import residuals
from experiments.paper.experiment import Experiment


def main(argv: Sequence[str] | None = None) -> int:
    parser = residuals.parser("positive_roots", __doc__, conditions=[2], roots=[2, 3, 4])
    measure = partial(residuals.sweep, residuals.of_positive_roots)
    draw = partial(residuals.draw, norm=r"$\|X^p A^{-1} - I\|_2$")
    return Experiment(parser, measure, draw, residuals.summarise, residuals.CAPTION).run(argv)


if __name__ == "__main__":
    sys.exit(main())
