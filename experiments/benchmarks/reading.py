"""`precond.read_matrix` against `scipy.io.mmread` on clean Matrix Market files."""

import argparse
import gzip
import shutil
import sys
import tempfile
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import scipy.io
import scipy.sparse as sp

from experiments.benchmarks import page
from experiments.harness import command
from experiments.harness.timing import machine, side_by_side
from precond.comparison.matrices import collection
from precond.comparison.typesetting.tables import to_markdown, write_table
from precond.errors import InputError
from precond.files import read_matrix

TARGET = 2.0
MATRICES = ("HB/bcsstk01", "HB/nos5", "FIDAP/ex3", "Bai/mhd1280b", "Boeing/crystm03", "AMD/G2_circuit")


def write_generated(folder: Path, side: int) -> Iterator[Path]:
    """A grid's Laplacian with short values in both triangles, and with 17 digits in one."""
    line = sp.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(side, side))
    A = sp.kronsum(line, line, format="coo")
    scipy.io.mmwrite(folder / "grid-general.mtx", A, symmetry="general")
    yield folder / "grid-general.mtx"
    lower = sp.tril(A)
    lower.data *= np.random.default_rng(0).uniform(0.9, 1.1, lower.nnz)
    scipy.io.mmwrite(folder / "grid-symmetric.mtx", lower, symmetry="symmetric")
    yield folder / "grid-symmetric.mtx"


def copy_real(folder: Path, names: Sequence[str], matrices: Path | None) -> Iterator[Path]:
    """The collection's texts as they are, uncompressed."""
    for entry in collection.expand(names):
        source = collection.locate(entry, matrices)
        if source is None or not source.name.endswith((".mtx", ".mtx.gz")):
            raise InputError(f"{entry.name} is not on disk as Matrix Market; name its folder with --matrices")
        text = source.read_bytes()
        path = folder / f"{entry.name}.mtx"
        path.write_bytes(gzip.decompress(text) if source.suffix == ".gz" else text)
        yield path


def gzipped(path: Path) -> Path:
    packed = path.with_name(f"{path.name}.gz")
    with open(path, "rb") as plain, gzip.open(packed, "wb", compresslevel=4) as out:
        shutil.copyfileobj(plain, out)
    return packed


def compare(path: Path, repeats: int) -> dict[str, object]:
    """Median times, taken in turn, after a first read that checks the result."""
    readers: list[Callable[[Path], Any]] = [partial(scipy.io.mmread, spmatrix=False), read_matrix]
    theirs, ours = (read(path) for read in readers)
    if (ours != theirs.tocsr()).nnz:
        raise AssertionError(f"the two readers disagree on {path.name}")
    peer, own = side_by_side(*(partial(read, path) for read in readers), rounds=repeats)
    return {
        "file": path.name,
        "MB": path.stat().st_size / 1e6,
        "entries": ours.nnz,
        "mmread (ms)": 1e3 * peer,
        "read_matrix (ms)": 1e3 * own,
        "ratio": own / peer,
    }


def _text(table: pd.DataFrame, repeats: int) -> str:
    return page.paragraphs(
        f"""On {len(table)} Matrix Market files, plain and gzipped, `read_matrix` takes {page.span(table.ratio)} times
        as long as `scipy.io.mmread`, which gives unchecked COO. Medians of {repeats}."""
    )


def measure(options: argparse.Namespace) -> int:
    """Print and save the table."""
    with tempfile.TemporaryDirectory() as name:
        files = [*copy_real(Path(name), options.names, options.matrices), *write_generated(Path(name), options.side)]
        table = pd.DataFrame([compare(path, options.repeats) for file in files for path in (file, gzipped(file))])
    write_table(table, options.output / "reading.csv")
    print(to_markdown(table))
    print(f"Medians of {options.repeats}; both readers parse with a thread for each core. {machine()}")
    print("mmread gives COO, and read_matrix checked CSR.")
    print(f"Largest ratio: {table['ratio'].max():.2f} (target: at most {TARGET:g}).")
    if options.page:
        page.write_region(
            "reading", page.signed(_text(table, options.repeats), "experiments.benchmarks.reading --page")
        )
    return 0


def main(argv: Sequence[str] | None = None) -> int:
    parser = command.Parser("experiments.benchmarks.reading", __doc__, output="results")
    parser.option("names", str, list(MATRICES), "matrices of the collection", nargs="*")
    parser.option("--matrices", Path, None, "by default PRECOND_MATRICES", metavar="DIR")
    parser.option("--side", command.count, 1000, "side of the generated grid")
    parser.option("--repeats", command.count, 15, "reads for each median")
    parser.switch("--page", "write the figures into docs/performance.md")
    return parser.run(measure, argv)


if __name__ == "__main__":
    sys.exit(main())
