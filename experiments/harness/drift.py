"""Whether the counts that a stored notebook shows are those of a new run. Times are never compared."""

import hashlib
import html
import re
from typing import Any

import scipy.linalg  # noqa: F401 (loads the BLAS that is asked about)
from threadpoolctl import threadpool_info

from experiments.harness.timing import versions
from precond.toolkit import variant

TITLE = "CG iterations"
SHARE, SLACK = 0.03, 2  # A count agrees if it is within either, as for the paper's table.
# Of a method's counts. Where CG is near a breakdown or its limit, rounding changes a count freely: on the paper's set,
# another processor moves up to a tenth of one method's.
STRAYS = 0.2

Columns = dict[str, list[str]]


def arithmetic() -> str:
    """A hash of what decides the rounding: the processor's instructions, the BLAS kernels, and the libraries."""
    blas = sorted({str(each.get("architecture")) for each in threadpool_info() if each["user_api"] == "blas"})
    facts = variant(), blas, versions()
    return hashlib.sha256(repr(facts).encode()).hexdigest()[:16]


def shown_counts(notebook: Any) -> Columns:
    """The columns of the notebook's table of iterations, by heading."""
    for output in (output for cell in notebook.cells for output in cell.get("outputs", ())):
        if (markup := output.get("data", {}).get("text/html", "")).startswith(f"<p>{TITLE}</p>"):
            rows = [re.findall(r"<t[hd]\b[^>]*>(.*?)</t[hd]>", row) for row in re.findall("<tr>(.*?)</tr>", markup)]
            return {html.unescape(heading): cells for heading, *cells in zip(*rows, strict=True) if heading != "κ"}
    return {}


def _agree(old: str, new: str) -> bool:
    old, new = old.lstrip("*"), new.lstrip("*")
    if old.isdigit() and new.isdigit():
        return abs(int(old) - int(new)) <= max(SHARE * int(old), SLACK)
    return old == new


def differences(stored: Columns, fresh: Columns, exact: bool) -> list[str]:
    """A line for each column that has drifted. Unless `exact`, another processor's rounding is allowed for."""
    if not stored or list(stored) != list(fresh):
        return [f"the stored table has the columns {', '.join(stored) or '(none)'}, and a new one {', '.join(fresh)}"]
    if stored["matrix"] != fresh["matrix"]:
        return ["a new run has other matrices; if some are missing, set PRECOND_MATRICES"]
    found = []
    for heading in stored:
        strict = exact or heading in ("n", "nnz")
        changes = [
            f"{matrix} {old} → {new}"
            for matrix, old, new in zip(stored["matrix"], stored[heading], fresh[heading], strict=True)
            if old != new and (strict or not _agree(old, new))
        ]
        broken = fresh[heading].count("error") > stored[heading].count("error")
        if broken or len(changes) > (0 if strict else STRAYS * len(stored[heading])):
            found.append(f"{heading}: {len(changes)} of {len(stored[heading])} counts differ: {', '.join(changes)}")
    return found
