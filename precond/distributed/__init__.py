"""K for a matrix that is divided among MPI ranks by rows.

The steps are: `block` (check this rank's rows), `symmetry` (compare them with the other ranks'),
`ghosts` (fetch the entries that the submatrices reach), `local` (join both into one small matrix),
and then the serial code. `exchange` moves the data.
"""

from .columns import DistributedInfo, local_columns

__all__ = ["DistributedInfo", "local_columns"]
