"""Comparing preconditioners for CG, in tables and figures for a paper. `runs.compare` is the entry.

A comparison loads `cases`, selects `methods`, and has `measure` run each method on each case in `pcg`. The `results` go
to `report` and `notes` for the tables, and to `plots` and `anatomy` for the figures, which `gallery` saves. `spectrum`
and `density` find eigenvalues.
"""
