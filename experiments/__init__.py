"""The paper's tables and figures, the comparison of preconditioners, and the benchmarks."""

from experiments._finder import install

_KEPT_NAMES = "anatomy cases command display ilu kernels measure methods pcg plots published ranks report spectrum"

# Released paths, and where their modules are now.
ALIASES = {f"study.{name}": f"comparison.{name}" for name in _KEPT_NAMES.split()} | {
    "study.comparison": "comparison.runs",
    "study.faults": "harness.faults",
    "study.layout": "harness.tables",
    "study.standins": "matrices.standins",
    "benchmarks.launcher": "harness.launcher",
    "benchmarks.timing": "harness.timing",
    "figures": "harness.figures",
    "tables": "harness.tables",
    "collection": "matrices.collection",
    "download": "matrices.download",
    "generators": "matrices.generators",
    "problems": "matrices.problems",
}

install(ALIASES)
