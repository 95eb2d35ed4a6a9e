"""Threads, cores and memory, and the collectives and schedules of MPI. mpi4py is imported only when it is used."""
