"""Execute the comparison notebook and store its outputs: `python -m experiments.run_notebook`."""

import argparse
import os
import sys
import tempfile
from collections.abc import Sequence
from pathlib import Path

from experiments.harness import command
from experiments.harness.tables import write_text
from precond.errors import InputError

NOTEBOOK = Path(__file__).with_name("comparison.ipynb")


def execute(source: Path, target: Path, folder: Path) -> None:
    """Run the notebook `source` in `folder`, and write it to `target` only if every cell succeeds."""
    import nbformat
    from nbclient import NotebookClient
    from traitlets.config import Config

    notebook = nbformat.read(source, as_version=4)
    resources = {"metadata": {"path": str(folder)}}
    with tempfile.TemporaryDirectory() as private:
        # A socket in a private folder keeps the kernel from other users of the machine.
        kernel = {"transport": "ipc", "ip": f"{private}/kernel"} if os.name == "posix" else {}
        config = Config({"KernelManager": kernel})
        NotebookClient(notebook, timeout=None, record_timing=False, resources=resources, config=config).execute()
    for cell in notebook.cells:
        if cell.cell_type == "code":  # Progress bars and warnings, which name this machine's paths
            cell.outputs = [output for output in cell.outputs if output.get("name") != "stderr"]
    write_text(nbformat.writes(notebook) + "\n", target)


def renew(options: argparse.Namespace) -> int:
    if not options.notebook.is_file():
        raise InputError(f"there is no notebook {options.notebook}")
    try:
        execute(options.notebook, options.output or options.notebook, Path.cwd())
    except ModuleNotFoundError as error:
        raise InputError(f"{error}; install precond's extra `notebook`") from error
    print(f"Wrote {options.output or options.notebook}")
    return 0


def main(arguments: Sequence[str] | None = None) -> int:
    parser = command.Parser("experiments.run_notebook", __doc__)
    parser.add_argument("notebook", nargs="?", type=Path, default=NOTEBOOK, help="default: comparison.ipynb")
    parser.option("-o --output", Path, None, "by default the notebook itself", metavar="FILE")
    return parser.run(renew, arguments)


if __name__ == "__main__":
    sys.exit(main())
