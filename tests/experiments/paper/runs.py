"""Running an experiment as its command does."""

import pandas as pd


def run(module, folder, options=""):
    """The data that it wrote. The figure and the tables must be there too."""
    assert module.main([*options.split(), "--output", str(folder)]) == 0
    stem = folder / module.__name__.rpartition(".")[2]
    assert stem.with_suffix(".pdf").read_bytes().startswith(b"%PDF")
    assert "Options: " in stem.with_suffix(".md").read_text(encoding="utf-8")
    assert r"\begin{tabular}" in stem.with_suffix(".tex").read_text(encoding="utf-8")
    return pd.read_csv(stem.with_suffix(".csv"))
