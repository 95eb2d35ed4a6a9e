"""The choice of stage: stay with the present one until the work that remains pays for another's set-up.

The policy is a set of pure functions, and knows no stage by name or type. It counts work and reads no clock, so a
choice is the same on every run and for any number of threads. A *rate* is the iterations for each decimal digit.

ledger    what it is told: the stages' forecasts, the solve's progress, and what has been spent
outlook   the rate to expect of the present stage, and of Jacobi
costs     the work that remains, with the present stage and with each other
choice    `choose`, which turns those costs into a move. Start here.
reuse     whether an M that was built for an earlier matrix is still worth keeping
"""

from .choice import Action, Move, choose, choose_against
from .ledger import Attempt, Forecast, Ledger, Progress, block_weight

__all__ = ["Action", "Attempt", "Forecast", "Ledger", "Move", "Progress", "block_weight", "choose", "choose_against"]
