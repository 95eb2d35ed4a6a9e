"""Compiled kernels: arrays in, arrays out, aware of neither SciPy classes nor MPI."""
