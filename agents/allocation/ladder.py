"""What one satellite's frames are worth to a set of cells, in a form to which a cell can be added, or taken away.

By duality, sharing its frames in the best way gives

    V = min over p >= 0 of [ budget p + sum over its cells of users (log(worth) + the gain of `offer.py` at p) ]

The bracket is a sum over the cells, so it is kept for a fixed ladder of prices p, and V is the least of that row.
"""

import numpy as np

from ...sims.arrays import Floats
from ...sims.slot import Problem
from .offer import real_offer, wanted_frames

_RATIO = 1.05
"""From one price to the next. V is then at most 0.03% too high for each user."""
_RESERVE = 0.01
"""With a cap on demand, each satellite has a phantom cell with this share of a satellite's users, and no cap. Free
frames then have a small price that rises as they run out, so no satellite is filled to the brim while others idle."""


def price_ladder(problem: Problem) -> Floats:
    """Zero, and prices from where every cell takes all that it can to where none takes two frames.

    Above the price at which all the cells would fit on one satellite, only cells that are down to one frame can drive
    it, so there the steps are wide.
    """
    users, budget = problem.users, problem.budgets.min()
    low, high = np.log(users.min() / problem.rules.most), np.log(2 * users.max())
    middle = np.clip(np.log(2 * users.sum() / budget), low, high)
    return np.append(0, np.exp(np.append(np.arange(low, middle, np.log(_RATIO)), np.arange(middle, high + 0.5, 0.5))))


def empty_duals(problem: Problem, ladder: Floats) -> Floats:
    """[satellites, prices] The bracket for satellites that have no cell yet."""
    budgets = problem.budgets[:, None]
    if not problem.rules.capped:
        return budgets * ladder
    users = _RESERVE * problem.users.sum() / len(budgets)
    wanted = wanted_frames(users, ladder, 0.0)
    return budgets * ladder + users * real_offer(wanted, None, budgets, None)[1]
