"""The command's options and help."""

import argparse
import math
import re
from collections.abc import Callable
from typing import Any, NoReturn

import precond

from ..errors import InputError
from ..files import Limits
from ..files.choose import CHOICES
from ..kernels.library import variant
from .console import Report
from .info import info
from .job import Job
from .root import root
from .solve import ALIASES, METHODS, solve

_EXAMPLES = {
    "info": ["precond info stiffness.mtx", "precond info model.mat --name K --pattern 2 --json"],
    "solve": [
        "precond solve stiffness.mtx --rhs loads.csv -o x.csv",
        "precond solve K.csv --mirror --rhs loads.xlsx --column all -o -",
        "precond solve K.mat --rhs f.npy --modes rigid.npy --max-memory 2G -o x.mat",
        "precond solve nos5.tar.gz --method sm --rtol 1e-8 --json",
        "mpiexec -n 4 precond solve large.mtx.gz --rhs b.npy -o x.npy",
    ],
    "root": [
        "precond root overlap.mtx -p 2 -o X.mtx",
        "precond root overlap.npz -p 1 --pattern 2 --residual -o inverse.npz",
        "mpiexec -n 4 precond root large.mtx.gz -p 2 -o X.npz",
    ],
}
_EXIT_CODES = """exit codes:
  0  done                  3    not converged
  1  could not write, or   4    past a size limit, or out of memory
     an internal error     130  interrupted
  2  bad input or options"""
_LIMITS = {
    "max_rows": "rows, and columns",
    "max_entries": "stored entries",
    "max_bytes": "bytes, packed or unpacked",
    "max_expansion": "times its own size that a file may grow to, past 256 MiB",
    "max_members": "members of an archive, or variables",
}


class _Parser(argparse.ArgumentParser):
    def __init__(self, **settings: Any) -> None:
        super().__init__(**settings, formatter_class=argparse.RawDescriptionHelpFormatter, allow_abbrev=False)

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}; see {self.prog} --help")


def _number(kind: type, least: float, most: float = 1e308) -> Callable[[str], Any]:
    """Checked here, so that a slip is reported before a large file is read."""

    def convert(text: str) -> Any:
        try:
            value = float(text)
        except ValueError:
            value = math.nan
        if not least <= value <= most or (kind is int and not value.is_integer()):
            bounds = f"from {least:g} to {most:g}" if most < 1e308 else f"of at least {least:g}"
            raise argparse.ArgumentTypeError(f"{text!r} is not a {'whole ' * (kind is int)}number {bounds}")
        return kind(value)

    return convert


def _bytes(text: str) -> float:
    """K, M, G and T count in powers of 1024, as in Slurm and ulimit; kB, MB, GB and TB in powers of 1000."""
    parts = re.fullmatch(r"\s*(inf|(?:\d+\.?\d*|\.\d+)(?:e\+?\d+)?)\s*(?:([kmgt])(i?b|i)?|b)?\s*", text.lower())
    if parts is None:
        raise argparse.ArgumentTypeError(f"{text!r} is not a size such as 500M, 2G, 1.5GB or a number of bytes")
    return float(parts[1]) * (1000 if parts[3] == "b" else 1024) ** " kmgt".index(parts[2] or " ")


def _epilog(examples: list[str]) -> str:
    return "\n  ".join(["examples:", *examples]) + f"\n\n{_EXIT_CODES}"


def _command(commands: Any, run: Callable[[Job], Report], summary: str, usage: str) -> argparse.ArgumentParser:
    name = run.__name__
    parser = commands.add_parser(
        name, help=summary, description=summary, usage=f"%(prog)s {usage} [options]", epilog=_epilog(_EXAMPLES[name])
    )
    parser.set_defaults(run=run)
    formats = "Matrix Market, Harwell-Boeing, triplets, CSV, MATLAB, Octave, PETSc, hypre, Abaqus or NumPy"
    parser.add_argument("file", metavar="FILE", help=f"the matrix A: {formats}; may be packed; - is standard input")
    add = parser.add_argument_group("where the matrix's file is ambiguous").add_argument
    add("--name", help="the variable, sheet or archive's member that holds A")
    add("--mirror", action=argparse.BooleanOptionalAction, help="make A symmetric from the one triangle stored")
    add("--layout", choices=CHOICES["layout"], help="what a table of numbers means")
    add("--precision", choices=CHOICES["precision"], help="of the PETSc that wrote the files")
    add("--matrix-decimal", choices=(".", ","), metavar="MARK", help="the table's decimal mark, '.' or ','")
    return parser


def _add_pattern(group: Any, capped: bool) -> None:
    group.add_argument("--pattern", type=_number(int, 1), metavar="K", help="use the pattern of A^K (default: 1)")
    group.add_argument("--blocksize", type=_number(int, 1), metavar="N", help="N columns in a row share a submatrix")
    if capped:
        group.add_argument("--max-size", type=_number(int, 1), metavar="N", help="cap submatrices (default: 512)")


def _add_common(parser: argparse.ArgumentParser, threaded: bool) -> None:
    if threaded:
        parser.add_argument("--workers", type=_number(int, 1), metavar="N", help="threads (default: all cores)")
    parser.add_argument("--json", action="store_true", help="print the report, or the error, as one JSON object")
    parser.add_argument("--progress", action=argparse.BooleanOptionalAction, help="default: on a terminal")
    group = parser.add_argument_group("limits on each file (inf lifts one)")
    for name, meaning in _LIMITS.items():
        text = f"{meaning} (default: {getattr(Limits, name):g})"
        group.add_argument(f"--{name.replace('_', '-')}", type=_number(float, 1, math.inf), metavar="N", help=text)


def _add_solve(commands: Any) -> None:
    summary = "solve A x = b for a symmetric positive definite A"
    parser = _command(commands, solve, summary, "FILE [--rhs FILE] [-o X]")
    add = parser.add_argument
    add(
        "-o",
        "--output",
        metavar="X",
        help="write x here: .npy, .mtx, .mat, .csv, or else text; .gz compresses; - prints it",
    )
    add("--rtol", type=_number(float, 0), help="stop at |b - Ax| <= max(RTOL |b|, ATOL) (default: 1e-5)")
    add("--atol", type=_number(float, 0), help="default: 0")
    add("--maxiter", type=_number(int, 0), metavar="N", help="default: 10 times the rows")

    add = parser.add_argument_group("right-hand side").add_argument
    sources = "a column of text, CSV or .xlsx, or any format of A (default: the load stored with A, or all ones)"
    add("--rhs", metavar="FILE", help=f"b: {sources}")
    add("--rhs-name", metavar="NAME", help="the variable, sheet or member that holds b, if there are several")
    add("--rhs-layout", choices=CHOICES["layout"], help="what b's table means, if it can be read in two ways")
    add("--column", metavar="C", help="the column that holds b: its heading, or its number from 1; or C1,C2; or all")
    add("--decimal", choices=(".", ","), metavar="MARK", help="'.' or ',', if the text can be read in both ways")

    group = parser.add_argument_group("preconditioner")
    methods = (
        "auto (the default) chooses as it solves, and iterative too but never factorises A; jacobi, factor, ic0, "
        "multilevel and direct force one stage; sm is the paper's K, and fsai and adaptive-fsai are triangular ones"
    )
    group.add_argument("--method", choices=[*METHODS, *ALIASES], default="auto", metavar="METHOD", help=methods)
    memory = "for the preconditioner and its set-up, such as 500M or 2G (default: a share of what is free)"
    group.add_argument("--max-memory", type=_bytes, metavar="SIZE", help=memory)
    group.add_argument("--modes", metavar="FILE", help="rigid-body modes as columns, for the multilevel stage")
    group.add_argument("--modes-name", metavar="NAME", help="the variable, sheet or member that holds them")
    group.add_argument(
        "--strength", type=_number(int, 1, 5), metavar="S", help="1 to 5, for adaptive-fsai and multilevel"
    )
    _add_pattern(group, capped=True)
    group.add_argument("--scale", action="store_true", default=None, help="work on A scaled to a unit diagonal")
    group.add_argument("--drop-tol", type=_number(float, 0), metavar="T", help="drop K's relatively small entries")
    _add_common(parser, threaded=True)


def _add_root(commands: Any) -> None:
    parser = _command(commands, root, "approximate the inverse p-th root A^(-1/p)", "FILE -p P -o OUT")
    add = parser.add_argument
    add("-p", type=_number(float, 1), required=True, help="at least 1: 1 is the inverse, 2 the inverse square root")
    formats = "write the root here: .npz, .mat, or else Matrix Market; .gz compresses; - prints it"
    add("-o", "--output", metavar="OUT", required=True, help=formats)
    add("--refine", type=_number(int, 0), metavar="N", help="Newton-type steps, which widen the pattern")
    add("--residual", action="store_true", help="also estimate the 2-norm of X^p A - I")
    _add_pattern(parser, capped=False)
    _add_common(parser, threaded=True)


def make_parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="precond",
        description="Sparse positive definite systems and matrix roots, by the submatrix method.",
        epilog=_epilog([examples[0] for examples in _EXAMPLES.values()]),
    )
    parser.add_argument("--version", action="version", version=f"precond {precond.__version__} ({variant()} kernels)")
    commands = parser.add_subparsers(title="commands", required=True, prog="precond")
    _add_solve(commands)
    _add_root(commands)
    describe = _command(commands, info, "describe a matrix: size, symmetry, submatrices, cost", "FILE")
    _add_pattern(describe, capped=True)
    _add_common(describe, threaded=False)
    return parser
