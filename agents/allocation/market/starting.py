"""Where the search for prices starts: a first guess, and a sample of the cells on which to improve it cheaply."""

import numpy as np
from numba import njit

from ....sims.arrays import Floats, Ints
from .records import Market

kernel = njit(cache=True, error_model="numpy", fastmath={"contract", "nnan", "nsz"})


@kernel
def first_guess(market: Market, satellites: int) -> Floats:
    """[satellites] The prices if each cell spreads its money evenly: p_s = sum(U_c / links of c) / budget_s."""
    start, income = market.start, np.zeros(satellites)
    for c in range(len(market.users)):
        each = market.users[c] / (start[c + 1] - start[c])
        for k in range(np.uint64(start[c]), np.uint64(start[c + 1])):
            income[np.uint32(market.satellite[k])] += each
    for s in range(satellites):
        income[s] /= market.budget[s]
    return income


@kernel
def draw_cells(market: Market, prices: Floats, size: float) -> tuple[Ints, Floats, Ints, Ints]:
    """About `size` cells for each satellite, drawn at even steps. A cell's chance follows the frames that it wants.

    Returns the cells, how many each stands for, where the links of each start among theirs, and those links.
    """
    start, cells = market.start, len(market.users)
    drawn, copies = np.empty(cells, np.int64), np.empty(cells)
    first, links = np.zeros(cells + 1, np.int64), np.empty(len(market.satellite), np.int64)
    count, chances = 0, 0.0
    for c in range(cells):
        s = market.satellite[(start[c] + start[c + 1]) // 2]
        chance = min(min(max(market.users[c] / prices[s], 1.0), market.frames) * size / market.budget[s], 1.0)
        chances += chance
        if chances + 0.999 >= count + 1:
            drawn[count], copies[count], first[count + 1] = c, 1 / chance, first[count] + start[c + 1] - start[c]
            for n in range(start[c + 1] - start[c]):
                links[first[count] + n] = start[c] + n
            count += 1
    return drawn[:count], copies[:count], first[: count + 1], links[: first[count]]
