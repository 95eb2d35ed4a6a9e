"""Execute the comparison notebook, and store its outputs or check the stored ones."""

import argparse
import os
import sys
import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from experiments.harness import command, drift
from precond.comparison.typesetting.tables import write_text
from precond.errors import InputError

NOTEBOOK = Path(__file__).with_name("comparison.ipynb")


def executed(source: Path, folder: Path) -> Any:
    """The notebook `source`, after a run in `folder`."""
    import nbformat
    from nbclient import NotebookClient
    from nbclient.exceptions import CellExecutionError
    from traitlets.config import Config

    notebook = nbformat.read(source, as_version=4)
    resources = {"metadata": {"path": str(folder)}}
    with tempfile.TemporaryDirectory() as private:
        # A socket in a private folder keeps the kernel from other users of the machine.
        kernel = {"transport": "ipc", "ip": f"{private}/kernel"} if os.name == "posix" else {}
        config = Config({"KernelManager": kernel})
        try:
            NotebookClient(notebook, timeout=None, record_timing=False, resources=resources, config=config).execute()
        except CellExecutionError as error:
            if error.ename == "InputError":
                raise InputError(error.evalue) from error
            raise
    for cell in notebook.cells:
        if cell.cell_type == "code":  # Progress bars and warnings, which name this machine's paths
            cell.outputs = [output for output in cell.outputs if output.get("name") != "stderr"]
    notebook.metadata["arithmetic"] = drift.arithmetic()
    return notebook


def execute(source: Path, target: Path, folder: Path) -> None:
    """Run the notebook `source` in `folder`, and write it to `target` only if every cell succeeds."""
    import nbformat

    write_text(nbformat.writes(executed(source, folder)) + "\n", target)


def check(source: Path, folder: Path) -> list[str]:
    """How the stored counts differ from a new run's. With the arithmetic that stored them, they must be equal."""
    import nbformat

    stored, fresh = nbformat.read(source, as_version=4), executed(source, folder)
    exact = stored.metadata.get("arithmetic") == fresh.metadata["arithmetic"]
    return drift.differences(drift.shown_counts(stored), drift.shown_counts(fresh), exact)


def _job(options: argparse.Namespace) -> int:
    if not options.notebook.is_file():
        raise InputError(f"there is no notebook {options.notebook}")
    if options.check and options.output:
        raise InputError("--check writes no notebook, so it takes no --output")
    try:
        if not options.check:
            execute(options.notebook, options.output or options.notebook, Path.cwd())
            print(f"Wrote {options.output or options.notebook}")
            return 0
        found = check(options.notebook, Path.cwd())
    except ModuleNotFoundError as error:
        raise InputError(f"{error}; install precond's extra `notebook`") from error
    for line in found:
        command.complain(line)
    print("The stored counts are stale; `make notebook` renews them." if found else "The stored counts hold.")
    return int(bool(found))


def main(arguments: Sequence[str] | None = None) -> int:
    parser = command.Parser("experiments.run_notebook", __doc__)
    parser.add_argument("notebook", nargs="?", type=Path, default=NOTEBOOK, help="default: comparison.ipynb")
    parser.option("-o --output", Path, None, "by default the notebook itself", metavar="FILE")
    parser.switch("--check", "leave the notebook as it is, and fail if its stored counts are not a new run's")
    return parser.run(_job, arguments)


if __name__ == "__main__":
    sys.exit(main())
