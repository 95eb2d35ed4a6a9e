"""The paper's Figure 3: the residual of inverse p-th roots against size, at condition 2."""

import sys
from collections.abc import Sequence
from functools import partial

from experiments.paper import residuals
from experiments.paper.experiment import Experiment


def main(argv: Sequence[str] | None = None) -> int:
    parser = residuals.parser("error_size", __doc__, conditions=[2], roots=[1, 2, 3])
    measure = partial(residuals.sweep, residuals.of_inverse_roots)
    return Experiment(parser, measure, residuals.draw, residuals.summarise, residuals.CAPTION).run(argv)


if __name__ == "__main__":
    sys.exit(main())
