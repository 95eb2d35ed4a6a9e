"""The submatrix method: patterns, their columns, the factor K, and other functions of a matrix."""
