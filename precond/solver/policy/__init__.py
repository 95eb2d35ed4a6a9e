"""The choice of stage: stay with the present one until the work that remains pays for another's set-up.

The policy is a set of pure functions, and knows no stage by name or type. It counts work and reads no clock, so a
choice is the same on every run and for any number of threads. A *rate* is the iterations for each decimal digit, so a
higher rate is slower.

The present stage is left for another if that costs less both as expected and at worst:

    margin × (set-up + iterations)                  <  the work that remains here
    risk × (set-up + iterations on a harder A)      <  safety factor × the work that remains here

The *safety factor* says by how much A may be harder than it looks so far. That would slow Jacobi and the submatrix
factors, but not multigrid or a factorisation. The *risk* is the other stage's own, from its `Forecast`. The *margin* is
1 on leaving the first stage. For a later stage it is the risk, or 2 in a trial solve of `make_preconditioner`.

For example, Jacobi has 200 steps of 1e7 left, and multigrid offers a set-up of 1e9 and 12 steps of 5e7, at a risk of 1.
Then 1.6e9 < 2e9 and 1.6e9 < 3 × 2e9, so multigrid is built. At a risk of 4 it would not be.

ledger    what it is told: the stages' forecasts, the solve's progress, and what has been spent
outlook   the rate to expect of the present stage, and of Jacobi
costs     the work that remains, with the present stage and with each other
choice    `choose`, which turns those costs into a move. Start here.
reuse     whether an M that was built for an earlier matrix is still worth keeping
"""

from .choice import Action, Move, choose, choose_against
from .ledger import Attempt, Forecast, Ledger, Progress, block_weight

__all__ = ["Action", "Attempt", "Forecast", "Ledger", "Move", "Progress", "block_weight", "choose", "choose_against"]
