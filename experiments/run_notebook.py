"""Execute the comparison notebook and store its outputs: `python -m experiments.run_notebook`."""

import argparse
import os
import sys
import tempfile
from collections.abc import Sequence
from pathlib import Path

from experiments.tables import write_text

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


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command and give its exit code."""
    parser = argparse.ArgumentParser("python -m experiments.run_notebook", description=__doc__)
    parser.add_argument("notebook", nargs="?", type=Path, default=NOTEBOOK, help="default: comparison.ipynb")
    parser.add_argument("-o", "--output", type=Path, metavar="FILE", help="default: the notebook itself")
    options = parser.parse_args(arguments)
    if not options.notebook.is_file():
        parser.error(f"there is no notebook {options.notebook}")
    try:
        execute(options.notebook, options.output or options.notebook, Path.cwd())
    except ModuleNotFoundError as error:
        parser.error(f"{error}; install precond's extra `notebook`")
    print(f"Wrote {options.output or options.notebook}")
    return 0


if __name__ == "__main__":
    sys.exit(main())
