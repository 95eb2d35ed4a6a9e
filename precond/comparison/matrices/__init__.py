"""The named matrices: those of the SuiteSparse Matrix Collection, and stand-ins that need no download."""
