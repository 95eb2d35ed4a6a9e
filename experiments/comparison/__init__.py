"""Comparing preconditioners: what the table, the compare command and the notebook share."""
