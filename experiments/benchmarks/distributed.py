"""Set-up, memory, traffic and solves with PETSc on several ranks, beside block Jacobi, Jacobi and ParaSails."""

import argparse
import importlib.util
import json
import math
import sys
import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import pandas as pd
import scipy.sparse as sp

from experiments.benchmarks import distributed_report as report
from experiments.benchmarks import page
from experiments.benchmarks.distributed_ranks import RTOL, SOLVERS, box_traffic, scaling
from experiments.harness import command
from experiments.harness.launcher import launch
from experiments.harness.timing import machine
from precond.comparison.matrices import collection
from precond.comparison.typesetting.tables import to_markdown, write_table, write_text
from precond.errors import InputError
from precond.toolkit import core_count

_BOX_SIDE = 24  # points; the bytes for a ghost hardly depend on it


def _stage(names: Sequence[str], folder: Path) -> dict[str, str]:
    """Read each matrix once, so that the ranks neither download nor parse it."""
    files = {}
    for entry in collection.expand(names):
        files[entry.name] = str(folder / f"{entry.name}.npz")
        sp.save_npz(files[entry.name], collection.load(entry), compressed=False)
    return files


def _tables(runs: dict[int, Any], boxes: dict[str, int], shape: Sequence[int], cores: int) -> dict[str, pd.DataFrame]:
    records = report.solve_records(runs, cores)
    on_cube, counts = records["matrix"] == report.CUBE, " / ".join(map(str, runs))
    traffic = {f"{ranks} slab(s)": run["traffic"] for ranks, run in runs.items()}
    traffic[f"{' × '.join(map(str, shape))} boxes"] = boxes
    cube = records[on_cube].sort_values("ranks", kind="stable")
    tables = {
        "Set-up on the cube": report.setup_table(runs, cores),
        "Solves on the cube, in seconds": cube[
            ["solver", "ranks", "iterations", "residual", "setup", "solve", "total"]
        ],
        "Set-up traffic of the busiest rank": report.traffic_table(traffic),
        "Projection to 1024 ranks and 10⁹ unknowns": report.projection_table(runs[max(runs)]["traffic"], boxes),
        f"Iterations on {counts} ranks": report.iteration_table(records),
        f"An adaptive K on {counts} ranks": report.adaptive_table(runs),
    }
    if not on_cube.all():
        tables["Growth of the iterations on the collection's matrices"] = report.growth_table(records[~on_cube])
        title = f"Time on the collection's matrices beside {records['solver'].iloc[0]} (geometric mean)"
        tables[title] = report.time_table(records[~on_cube])
    return tables


def measure(options: argparse.Namespace) -> int:
    if importlib.util.find_spec("petsc4py") is None:
        raise InputError("this benchmark needs petsc4py; on Debian, `make benchmark-petsc` installs it and runs this")
    if max(options.ranks) > options.side:
        raise InputError("each slab needs a plane of the cube: --ranks may be at most --side")
    cores, runs = core_count(), {}
    with tempfile.TemporaryDirectory() as temporary:
        folder = Path(temporary)
        try:
            files = _stage(options.matrices, folder)
        except InputError as error:
            raise InputError(f"{error}; a bare --matrices leaves the collection out") from error
        common = {"side": options.side, "solvers": list(dict.fromkeys(options.solvers)), "files": files}
        for ranks in sorted(set(options.ranks)):
            command.notify(f"Measuring on {ranks} rank(s)")
            runs[ranks] = launch(ranks, scaling, repeats=options.repeats if ranks <= cores else 1, **common)
        side = _BOX_SIDE * max(options.boxes)
        boxes = launch(math.prod(options.boxes), box_traffic, side=side, boxes=options.boxes)

    heading = (
        f"{machine()}. One thread a rank; no times for more ranks than cores. Cube: {options.side}³ = "
        f"{options.side**3:,} unknowns. CG with b = 1 to a relative residual of {RTOL:g}; dnc: not reached in 2n "
        f"iterations, or the recomputed residual is over twice that. Medians of {options.repeats} solves, "
        f"and of {2 * options.repeats + 1} in the table of set-ups."
    )
    tables = _tables(runs, boxes, options.boxes, cores)
    text = "\n".join([heading + "\n", *(f"## {title}\n\n{to_markdown(table)}" for title, table in tables.items())])
    write_table(report.solve_records(runs, cores), options.output / "solves.csv")
    write_text(json.dumps({"ranks": runs, "boxes": boxes}, indent=1), options.output / "measured.json")
    write_text(text, options.output / "report.md")
    print(text)
    if options.page:
        arguments = f"--side {options.side} --repeats {options.repeats} --matrices {' '.join(options.matrices)}"
        region = report.summary(runs, boxes, options.side, cores)
        page.write_region("distributed", page.signed(region, f"experiments.benchmarks.distributed {arguments}"))
    return 0


def main(argv: Sequence[str] | None = None) -> int:
    parser = command.Parser("experiments.benchmarks.distributed", __doc__, output="results/distributed")
    parser.option("--side", command.count, 128, "points along the cube's edge")
    parser.option("--ranks", command.count, [1, 2, 4], "rank counts")
    parser.option("--matrices", str, ["paper"], "sets, names or patterns; none if left bare", nargs="*")
    parser.option("--solvers", str, list(SOLVERS), "to compare", choices=SOLVERS, metavar="NAME")
    parser.option("--repeats", command.count, 3, "solves for each median")
    parser.option("--boxes", command.count, [3, 3, 3], "ranks along each axis, for the traffic of boxes", nargs=3)
    parser.switch("--page", "write the figures into the manual")
    return parser.run(measure, argv)


if __name__ == "__main__":
    sys.exit(main())
