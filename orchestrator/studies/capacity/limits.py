"""What keeps each cell of a judged slot from being satisfied."""

import numpy as np

from ....sims.arrays import Ints
from ....sims.metrics import SATISFIED, Reception

LIMITS = {
    "coverage": "no satellite has a usable link",
    "channels": "a cell wants more than all its channels carry",
    "beams": "the satellites' beams are all in use",
    "interference": "beams interfere with each other",
    "feeders": "the satellites' feeder links are full",
    "gateway": "a gateway is full",
    "lasers": "the lasers towards the gateways are full",
}
NONE = -1
COVERAGE, CHANNELS, BEAMS, INTERFERENCE, FEEDERS, GATEWAY, LASERS = range(len(LIMITS))
_FULL = 0.98
"""Of a satellite's frames. Placing beams leaves a few idle even on one that is overloaded."""


def limits_of(reception: Reception) -> tuple[Ints, Ints]:
    """[the region's cells] The position in `LIMITS` or `NONE`, and the full gateway or -1.

    A cell may meet several limits. It gets the first of: coverage; channels, if its link could not satisfy it even
    when fully lit; backhaul, if its satellite's is full; interference, if its frames would do without that, or its
    satellite has frames that it does not light; and beams.
    """
    truth, schedule, whole = reception.truth, reception.schedule, reception.whole
    rules, links, cells = truth.rules, truth.own_links, truth.own_cells
    wanted_bps = SATISFIED * rules.user_bps * reception.users
    limit, gateway, best_bps = np.full(cells, BEAMS), np.full(cells, -1), np.zeros(cells)
    np.maximum.at(best_bps, links.cells[links.cell], links.rate_bps)

    clear_bps = links.rate_bps[links.find(schedule.cell, schedule.satellite)] / rules.frames
    if truth.interference:
        names, index = np.unique(whole.satellite, return_inverse=True)
        has_room = np.isin(schedule.satellite, names[np.bincount(index, whole.frames) < _FULL * rules.budget])
        limit[schedule.cell[has_room | (clear_bps * schedule.frames >= wanted_bps[schedule.cell])]] = INTERFERENCE
    if reception.delivery is not None:
        for satellite in np.unique(schedule.satellite).tolist():
            if bottleneck := reception.delivery.bottleneck(satellite):
                own = schedule.cell[schedule.satellite == satellite]
                limit[own] = list(LIMITS).index(bottleneck.kind)
                if bottleneck.kind == "gateway":  # its cells take the full sites in turn, so that all are named
                    gateway[own] = np.resize(bottleneck.gateways, len(own))
    fully_lit = CHANNELS if rules.channels <= rules.beams else BEAMS
    limit[schedule.cell[clear_bps * rules.most < wanted_bps[schedule.cell]]] = fully_lit
    limit[best_bps * rules.most / rules.frames < wanted_bps] = fully_lit
    limit[best_bps == 0] = COVERAGE
    limit[reception.throughput_bps >= SATISFIED * rules.user_bps] = NONE
    return limit, np.where(limit == GATEWAY, gateway, -1)
