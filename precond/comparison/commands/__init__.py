"""The commands precond-compare, precond-table and precond-notebook."""
