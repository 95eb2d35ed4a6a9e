"""Dividing work among MPI ranks and moving its data. mpi4py is imported only when a communicator is used."""
