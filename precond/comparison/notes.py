"""The sentences under a comparison's tables. Each is written only where it is true of what ran."""

import math
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator
from contextlib import suppress

from ..errors import InputError
from .measure import symmetry_of
from .methods import MEANINGS, ON_RANKS
from .results import Results
from .typesetting.markup import Math

ITERATIONS, COSTS, SIZES = TABLES = "iterations", "costs", "sizes"
SINGULAR = 1e16  # Above this, κ is not printed.
UNCERTAIN = 1e15  # Above this, a change in the last bit of A's entries can change κ's first digit.


def notes(results: Results, tables: Collection[str] = TABLES) -> list[str]:
    """Give the notes that these tables need."""
    lines = [*_protocol(results), *_methods(results), *_faults(results)]
    for table, sentences in (ITERATIONS, _on_iterations), (SIZES, _on_sizes), (COSTS, _on_costs):
        if table in tables:
            lines += sentences(results)
    return [with_formulas(line, results) for line in lines]


def with_formulas(line: str, results: Results) -> str:
    """Make a sentence a `Math` if its dollar signs all belong to labels that are."""
    rest = line
    for label in results.labels.values():
        rest = rest.replace(label, "") if isinstance(label, Math) else rest
    if rest != line and "$" not in rest:
        with suppress(InputError):
            return Math(line)
    return line


def _listed(items: Iterable[str]) -> str:
    *others, last = items
    return f"{', '.join(others)} and {last}" if others else last


def _on(titles: list[str], results: Results) -> str:
    """Say which matrices are meant."""
    return "on every matrix" if len(titles) == len(results.rows) > 1 else f"on {_listed(titles)}"


def _protocol(results: Results) -> Iterator[str]:
    protocol = results.protocol
    given = [results.title(row.case) for row in results.rows if (row.case.b != 1).any()]
    if 0 < len(given) < len(results.rows):
        sides = f"b as given on {_listed(given)}, and b = 1 on the rest"
    else:
        sides = "b as given" if given else "b = 1"
    yield f"{sides}; x = 0 at the start, rtol = {protocol.rtol:g}, at most {protocol.maxiter or '2n'} iterations."
    for name in filter(results.stops_split, results.names):
        yield f"{results.label(name)} stops on the split system's residual, so its true residual can be above rtol."
    if filled := [results.title(row.case) for row in results.rows if row.case.empty_rows]:
        yield f"The empty rows of {_listed(filled)} were given a diagonal entry, and all figures are of that matrix."
    if any(row.case.stand_in and row.case.name not in results.labels for row in results.rows):
        yield "† A finite-element example from pyamg, not one of the paper's matrices."


def _methods(results: Results) -> Iterator[str]:
    """What each method is, and what it did on these matrices."""
    for method in results.methods:
        label, runs = results.label(method.name), [(row.case, row.runs[method.name]) for row in results.rows]
        if method.kind in MEANINGS:
            yield f"{label}: {MEANINGS[method.kind]}."
        if any(run.choice for _, run in runs):
            yield f"{label} {'ended with' if method.kind == 'solve' else 'took'} {_choices(results, method.name)}."
        if shifts := [f"{results.title(case)} {run.shift:g}" for case, run in runs if run.shift]:
            yield f"{label} broke down on A, and is that of A + α diag(A). α for {', '.join(shifts)}."
        if with_modes := [results.title(case) for case, _ in runs if method.takes_modes(case)]:
            yield f"{label} had the given modes {_on(with_modes, results)}."


def _choices(results: Results, name: str) -> str:
    """Say what a method chose on each matrix. Where it went through several stages, give the last."""
    titles = defaultdict(list)
    for row in results.rows:
        titles[row.runs[name].choice.rpartition(", then ")[2] or "nothing"].append(results.title(row.case))
    *rare, commonest = sorted(titles, key=lambda choice: len(titles[choice]))
    rest = "on the rest" if rare and len(titles[commonest]) > 3 else _on(titles[commonest], results)
    return "; ".join([*(f"{choice} {_on(titles[choice], results)}" for choice in rare), f"{commonest} {rest}"])


def _faults(results: Results) -> Iterator[str]:
    for name in results.names:
        if found := [(row.case, row.runs[name].asymmetry) for row in results.rows if row.runs[name].asymmetry]:
            where, most = _on([results.title(case) for case, _ in found], results), max(size for _, size in found)
            yield (
                f"{results.label(name)} {where}: M is not {symmetry_of(found[0][0])}, as CG needs it to be. "
                f"It differs from its adjoint by up to about {most:.1g} of its norm."
            )
    for case, name, run in results.runs():
        place = f"{results.label(name)} on {results.title(case)}"
        if run.iterations is None and not run.error:
            yield f"{place}: {run.reason}."
        yield from (f"Warning from {place}: {text}" for text in run.warnings)
    if any(run.error for _, _, run in results.runs()):
        yield '"error" means that the method raised an exception.'


def _on_iterations(results: Results) -> Iterator[str]:
    yield "— means no convergence."
    if any(run.shift for _, _, run in results.runs()):
        yield "* marks a count with a shift α."
    if results.protocol.kappa:
        yield "κ is the condition number of A in the 2-norm."
        if any(math.isnan(row.kappa) for row in results.rows):
            yield "κ is blank where it could not be found in reasonable time and memory."
        if any(row.kappa > UNCERTAIN for row in results.rows):
            yield "Where κ is above 1e15, A is singular to rounding, or nearly so, and the digits are uncertain."


def _on_sizes(results: Results) -> Iterator[str]:
    yield "A size counts the numbers that are stored beside A; a factor and its transpose count once."
    if any(run.size is None and name != "None" for _, name, run in results.runs()):
        yield "A size is blank where the method did not run or does not tell it."


def _on_costs(results: Results) -> Iterator[str]:
    protocol, runs = results.protocol, [run for _, _, run in results.runs()]
    if any(not run.converged and run.iterations is not None for run in runs):
        yield "Times in brackets are those of a run that did not converge."
    if any(not run.error and not math.isfinite(run.residual) for run in runs):
        yield "— in place of a residual means a breakdown."
    for method in results.methods:
        if method.given is not None:
            yield f"{results.label(method.name)} was set up beforehand, so its times leave the set-up out."
    if results.ranks > 1 and (shared := [results.label(m.name) for m in results.methods if m.kind in ON_RANKS]):
        yield f"The K of {_listed(shared)} was computed on {results.ranks} ranks, and all else on one."
    if protocol.repeats > 1:
        yield f"The times of a run that converged are medians of {protocol.repeats} runs."
    else:
        yield "Each time is that of a single run."
    threads = "1 thread" if protocol.threads == 1 else f"{protocol.threads} threads, of which serial code uses one,"
    yield f"Every method ran on {threads} on {results.machine}."
