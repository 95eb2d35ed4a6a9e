"""The paper's tables and figures, the comparison notebook, and the benchmarks."""

from experiments._finder import install

_COMPARISON = "precond.comparison"
_STUDY = "anatomy cases display ilu measure methods pcg plots published ranks report spectrum"

# Released paths under `experiments`, and where their modules are now.
ALIASES = {
    **{f"{old}.{name}": f"{_COMPARISON}.{name}" for old in ("study", "comparison") for name in _STUDY.split()},
    **{f"comparison.{name}": f"{_COMPARISON}.{name}" for name in ("peers", "runs", "sizes", "styles")},
    **{
        f"harness.{name}": f"{_COMPARISON}.typesetting.{name}"
        for name in ("figures", "latex", "layout", "markup", "tables")
    },
    **{f"matrices.{name}": f"{_COMPARISON}.matrices.{name}" for name in ("collection", "download", "standins")},
    "benchmarks.launcher": "experiments.harness.launcher",
    "benchmarks.timing": "experiments.harness.timing",
    "collection": f"{_COMPARISON}.matrices.collection",
    "comparison.command": f"{_COMPARISON}.commands.shared",
    "comparison.drift": "experiments.harness.drift",
    "comparison.kernels": "precond.kernels.comparison",
    "download": f"{_COMPARISON}.matrices.download",
    "figures": f"{_COMPARISON}.typesetting.figures",
    "generators": "experiments.matrices.generators",
    "harness.faults": f"{_COMPARISON}.faults",
    "problems": "experiments.matrices.problems",
    "study.command": f"{_COMPARISON}.commands.shared",
    "study.comparison": f"{_COMPARISON}.runs",
    "study.faults": f"{_COMPARISON}.faults",
    "study.kernels": "precond.kernels.comparison",
    "study.layout": f"{_COMPARISON}.typesetting.tables",
    "study.standins": f"{_COMPARISON}.matrices.standins",
    "tables": f"{_COMPARISON}.typesetting.tables",
}

install(ALIASES)
