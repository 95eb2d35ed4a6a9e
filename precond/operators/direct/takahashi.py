"""Entries of A⁻¹ from our sparse Cholesky factor, by Takahashi's recurrence."""

import numpy as np

from ...kernels import takahashi
from ...kernels.lanes import WIDTH
from ...kernels.simplicial import Columns
from ...parallel.threads import in_slices, run_tasks
from .analysis import OPERATIONS_PER_CALL, EntryReader, Tally

ColumnRange = tuple[int, int]


def invert(
    L: Columns, place: np.ndarray, subtrees: list[ColumnRange], above: list[ColumnRange], workers: int, tally: Tally
) -> EntryReader:
    """Overwrite L with A⁻¹ on its pattern, and return a function that reads entries from there.

    The order is the factorisation's in reverse: this thread takes the columns above the subtrees, and then all threads
    take the subtrees. `place` has each unknown's column in L.
    """
    longest_column = int((L.ends - L.starts[:-1]).max())

    def invert_span(span: ColumnRange) -> None:
        (first, stop), panel = span, takahashi.new_panel(len(place), longest_column)
        while stop > first:
            before, stop = stop, takahashi.invert(L, panel, first, stop, OPERATIONS_PER_CALL // (2 * WIDTH))
            tally(before - stop)

    def entries(rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        values = np.empty(len(rows))
        in_slices(lambda some: takahashi.look_up(L, place, rows[some], columns[some], values[some]), values, workers)
        return values

    for span in reversed(above):
        invert_span(span)
    run_tasks(lambda: invert_span, subtrees, workers)
    return entries
