"""A polynomial's recurrence, whose coefficients are known beforehand."""

from .declare import kernel
from .lanes import WIDTH, as_lanes, splat
from .signatures import In, float64
from .team import SCALARS, Frame, dismiss, lead


@kernel
def repeat(frame: Frame, scalars: In[float64, 2]) -> None:
    """Lead the team's list once for each row of scalars, which has one for each operation."""
    for k in range(len(scalars)):
        for index in range(len(frame.operations)):
            as_lanes(frame.numbers)[SCALARS // WIDTH] = splat(scalars[k, index])
            lead(frame, index, index + 1)
    dismiss(frame)
