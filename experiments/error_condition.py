"""The paper's Figure 2: the residual of the approximate inverse against size and condition."""

import sys
from collections.abc import Sequence
from functools import partial

from experiments.paper import residuals
from experiments.paper.experiment import Experiment


def main(argv: Sequence[str] | None = None) -> int:
    parser = residuals.parser("error_condition", __doc__, conditions=[2, 10, 100, 1000], roots=[1])
    measure = partial(residuals.sweep, residuals.of_inverse_roots)
    return Experiment(parser, measure, residuals.draw, residuals.summarise, residuals.CAPTION).run(argv)


if __name__ == "__main__":
    sys.exit(main())
