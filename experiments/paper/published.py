"""The paper's printed figures. They are shown beside ours, and enter none of them."""

import pandas as pd

from precond.comparison.matrices.collection import read_facts


def published(name: str) -> pd.DataFrame:
    """The table "overlap", "energy", "scaling" or "growth". Times are also given in `seconds`."""
    table = pd.DataFrame(read_facts(f"published_{name}.csv"))
    for column in table.columns.difference(["kind", "series"]):
        table[column] = pd.to_numeric(table[column])
    return table.assign(seconds=table.milliseconds / 1000) if "milliseconds" in table else table


def beside(ours: pd.DataFrame, name: str, keys: list[str], columns: list[str]) -> pd.DataFrame:
    """Our rows, with these columns of the paper's table as paper_COLUMN where the keys agree."""
    theirs = published(name)[keys + columns].rename(columns={column: f"paper_{column}" for column in columns})
    return ours.merge(theirs, how="left", on=keys)
