"""Whether CG may keep a cycle's vectors in single precision.

Rounding a vector x adds noise whose energy is ε² xᴴDx, beside x's own xᴴAx. So it changes M r by ε √κ in the A-norm,
where κ is the largest ratio of the two among the vectors that the cycle makes. The hierarchy knows that ratio for
each of its coarse unknowns. It is huge where a stiff part floats in a soft one.
"""

import numpy as np

from ...constants import SINGLE

_MOST_NOISE = 0.003  # of M r: CG takes no more steps for it
# Vectors are scaled so that r is about √D and x about 1 / √D. Within these bounds, neither leaves single precision.
_LEAST_DIAGONAL, _LARGEST_DIAGONAL = 1e-16, 1e16


def allows_singles(diagonal: np.ndarray, masses: np.ndarray, inverse_energies: np.ndarray) -> bool:
    """Whether one level's vectors can be in single precision, without overflow or too much noise.

    For each unknown, `masses` is xᴴDx of its basis vector x, and `inverse_energies` is the diagonal entry of the
    level's approximate inverse, which stands for 1 / xᴴAx. Their largest product estimates κ.
    """
    if not _LEAST_DIAGONAL < diagonal.min() <= diagonal.max() < _LARGEST_DIAGONAL:
        return False
    return bool(SINGLE * np.sqrt((masses * inverse_energies).max()) < _MOST_NOISE)
