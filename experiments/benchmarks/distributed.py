"""Set-up, memory, traffic and solves with PETSc on several ranks, beside block Jacobi, Jacobi and ParaSails."""

import argparse
import importlib.util
import json
import math
import os
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import pandas as pd
import scipy.sparse as sp

from experiments import collection
from experiments.download import UnavailableError
from experiments.tables import to_markdown, write_table, write_text
from precond.errors import InputError
from precond.resources import core_count

from . import distributed_report as report
from .distributed_ranks import RTOL, SOLVERS
from .launcher import mpiexec_command
from .timing import machine

_ONE_THREAD = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
_BOX_SIDE = 24  # points; the bytes for a ghost hardly depend on it


def _positive(text: str) -> int:
    if not text.isdigit() or int(text) < 1:
        raise argparse.ArgumentTypeError(f"must be a positive integer, not {text!r}")
    return int(text)


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="python -m experiments.benchmarks.distributed", description=__doc__)
    add = parser.add_argument
    add("--side", type=_positive, default=128, help="points along the cube's edge (default 128: 2.1 million unknowns)")
    add("--ranks", type=_positive, nargs="+", default=[1, 2, 4], help="rank counts (default 1 2 4)")
    add("--matrices", nargs="*", default=["paper"], help="sets, names or patterns (default paper); none if left bare")
    add("--solvers", nargs="+", choices=SOLVERS, default=list(SOLVERS), metavar="NAME", help=", ".join(SOLVERS))
    add("--repeats", type=_positive, default=3, help="solves for each median (default 3)")
    add("--boxes", type=_positive, nargs=3, default=[3, 3, 3], help="ranks along each axis, for the traffic of boxes")
    add("--output", type=Path, default=Path("results/distributed"), help="folder (default results/distributed)")
    return parser


def _launch(ranks: int, folder: Path, job: str, **arguments: Any) -> Any:
    print(f"{job} on {ranks} rank(s)", file=sys.stderr, flush=True)
    result = folder / f"{job}-{ranks}.json"
    # With -m mpi4py, an exception on one rank ends them all.
    module = ["-m", "mpi4py", "-m", "experiments.benchmarks.distributed_ranks"]
    command = [*mpiexec_command(ranks), *module, json.dumps([job, arguments]), str(result)]
    if subprocess.run(command, env=os.environ | _ONE_THREAD, stdin=subprocess.DEVNULL, check=False).returncode:
        raise SystemExit(f"{job} failed on {ranks} rank(s); the cause is above")
    return json.loads(result.read_text())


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
    }
    if not on_cube.all():
        tables["Growth of the iterations on the collection's matrices"] = report.growth_table(records[~on_cube])
        title = f"Time on the collection's matrices beside {records['solver'].iloc[0]} (geometric mean)"
        tables[title] = report.time_table(records[~on_cube])
    return tables


def main(argv: Sequence[str] | None = None) -> None:
    parser = _parser()
    options = parser.parse_args(argv)
    if importlib.util.find_spec("petsc4py") is None:
        raise SystemExit("this benchmark needs petsc4py; on Debian, `make benchmark-petsc` installs it and runs this")
    if max(options.ranks) > options.side:
        parser.error("each slab needs a plane of the cube: --ranks may be at most --side")
    cores, runs = core_count(), {}
    with tempfile.TemporaryDirectory() as temporary:
        folder = Path(temporary)
        try:
            files = _stage(options.matrices, folder)
        except (InputError, UnavailableError) as error:
            raise SystemExit(f"{error}; a bare --matrices leaves the collection out") from error
        common = {"side": options.side, "solvers": list(dict.fromkeys(options.solvers)), "files": files}
        for ranks in sorted(set(options.ranks)):
            runs[ranks] = _launch(ranks, folder, "scaling", repeats=options.repeats if ranks <= cores else 1, **common)
        side = _BOX_SIDE * max(options.boxes)
        boxes = _launch(math.prod(options.boxes), folder, "box_traffic", side=side, boxes=options.boxes)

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


if __name__ == "__main__":
    main()
