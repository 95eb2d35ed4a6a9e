"""The set-up of algebraic multigrid. Kernels that take `first` and `stop` do that band of rows."""
