"""From a pattern to its columns' values, on threads and ranks.

Each submatrix takes one of these paths. A complex one counts twice its rows.

- Cholesky, for the triangular factor or the exponent -1. Eight at once; from about 110 rows, one at a time.
- Tridiagonal, for other exponents within ±16. Householder reduction to T, then T^(-α) v as a sum of shifted solves, as
  many as T's spectrum needs: Zolotarev's for square roots, and else a trapezoid rule's. Eight at once up to 120 rows.
- Lanczos, for powers of a sparse submatrix from 80 rows. It steps until the residual is 1e-14, and gives way to a dense
  path as soon as that looks cheaper.
- LAPACK, for `matrix_function`, over 1500 rows, or a condition over 1e14. It takes `eigh`, or the singular values of a
  factor if the scaling is bad.
"""
