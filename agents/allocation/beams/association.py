"""Each cell's satellite, chosen by the interference that the choices cause.

Let cell c be lit in a share q_c of all frames and channels, and let loss(d, c) be the share of its rate that it loses
to the beam of cell d, given the satellites of both. The search raises

    sum_c U_c [ log(worth_c q_c) - k sum_d q_d loss(d, c) ]     within each satellite's frames and each cell's demand.

It visits the cells in turn, largest first. The loss that a link would suffer lowers its rate, and the loss that it
would cause is a further cost of each frame. The cell takes the link that adds most to its satellite's water-filling
(`ladder.py`). That counts what a large cell does to the price, and so it also settles ties.
"""

from typing import NamedTuple

import numpy as np

from ....sims.arrays import Floats, Ints, offsets, spans
from ....sims.radio.antennas import satellite_table, terminal_table
from ....sims.sky import earth
from ....sims.slot import Problem
from ..ladder import empty_duals, price_ladder
from .association_search import (
    COLUMNS,
    DUTY,
    LEAST_SHARE,
    NEAR_ROWS,
    RAIN,
    VECTOR,
    LinkModel,
    OrderedLinks,
    SearchState,
    search,
)
from .nearby import hilbert_index, sample_neighbours
from .rate_table import rate_table

_WORK, _FEWEST_PARTS, _MOST_PARTS = 1e7, 48, 1024
"""The pairs of a link and a neighbour in a sweep, and the limits on a cell's sample. Few cells are summed whole."""
_GATHERING = 12
"""Drawing and reading a neighbour costs as much as so many links."""
_ALL_LINKS, _HOPELESS = 20_000, 0.1
"""Among more links than the first, one that was worse than the best by the second sits out a sweep."""
_MINOR = 0.08
"""There too, the smallest cells that hold this share of the users have one chance to move. They are most cells."""
_HEADROOM = 1.04
"""On a cell's demand, for what placing adds to it and rounds up."""


class Association(NamedTuple):
    """[cells]"""

    link: Ints
    frames: Floats
    """What it is expected to get."""
    rate_share: Floats
    """What interference is expected to leave of the link's rate."""


def associate(
    problem: Problem, link: Ints, caution: float, afresh: bool = False, sweeps: int = 8, shared: float = 1.0
) -> Association:
    """Improve on `link` ([cells]). A satellite takes no cell for which it has no frame.

    `caution` is k, times `shared` between cells of one satellite. With `afresh` the search starts from no cell at all,
    and `link` only keeps a frame for each.
    """
    assert problem.airspace is not None
    links, rules, airspace, antennas = problem.links, problem.rules, problem.airspace, problem.airspace.antennas
    up = airspace.zeniths_of(links.cells)
    order = np.argsort(hilbert_index(up), kind="stable")
    degree = np.diff(links.start)[order]
    start, ordered, users = offsets(degree), spans(links.start[order], degree), problem.users[order]
    snr = links.snr_of(ordered, antennas.modem)
    enough = _HEADROOM * rules.user_bps * rules.frames * np.repeat(users, degree) / links.rate_bps[ordered]
    ours = OrderedLinks(
        start, links.satellite[ordered], np.log(problem.worth[ordered]), snr, np.minimum(enough, 1e30), users
    )
    ground_km, rows = earth.surface_m(up[order]) / 1000, np.zeros((len(order), COLUMNS), np.float32)
    rows[:, :3], rows[:, RAIN] = ground_km, airspace.rain_factors(links.cells[order], elevation_deg=45)
    # Out to here a beam's side lobes are above the noise, at a slant of about twice the altitude.
    reach_km = 2 * antennas.altitude_m / 1000 * max(float(np.median(snr)) ** (1 / 3), 1.6) / antennas.sharpness
    parts = int(np.clip(_WORK / (len(links) + _GATHERING * len(order)), _FEWEST_PARTS, _MOST_PARTS))
    sample, ladder = sample_neighbours(ground_km, users, reach_km, parts), price_ladder(problem)
    many = len(links) > _ALL_LINKS
    state = SearchState(
        link=start[:-1] + (link - links.start[:-1])[order],
        rows=rows,
        terms=np.zeros((len(order), 4)),
        rate_share=np.ones(len(order)),
        ladder=ladder,
        dual=empty_duals(problem, ladder),
        rung=np.zeros(len(links.satellites), np.int64),
        room=problem.budgets - np.bincount(links.satellite[link], minlength=len(links.satellites)),
        behind=np.zeros(len(links), np.float32),
        hopeless=_HOPELESS if many else np.inf,
        minor=float(np.quantile(users, _MINOR, weights=users, method="inverted_cdf")) if many else 0.0,
        near=np.empty((NEAR_ROWS, sample.cell.shape[1] + VECTOR), np.float32),
    )
    state.rung[:] = state.dual.argmin(axis=1)
    # With all cells in place their order hardly matters, and neighbours in a row are quicker to read.
    visits = np.argsort(-users if afresh else -np.floor(np.log2(users) / 2), kind="stable")
    search(ours, _radio_of(problem, caution, shared), sample, state, visits, afresh, sweeps)
    back, resources = np.argsort(order), rules.frames * rules.channels
    return Association(
        ordered[state.link][back], rows[back, DUTY].astype(float) * resources, state.rate_share[back].clip(LEAST_SHARE)
    )


def _radio_of(problem: Problem, caution: float, shared: float) -> LinkModel:
    assert problem.airspace is not None
    rules, antennas = problem.rules, problem.airspace.antennas
    return LinkModel(
        origin_km=problem.airspace.positions_of(problem.links.satellites) / 1000,
        sharpness=np.float32(antennas.sharpness),
        satellite_pattern=satellite_table(antennas).astype(np.float32),
        terminal_pattern=terminal_table(antennas)[::8].astype(np.float32),
        rates=rate_table(antennas.modem),
        snr_at_1km=antennas.snr_at_1m / 1e6,
        flux_altitude_km=antennas.altitude_m / 1000 * antennas.constant_flux,
        scan_loss_exponent=float(antennas.scan_loss_exponent),
        together=np.float32(shared * (1 - 1 / rules.beams)),
        resources=float(rules.frames * rules.channels),
        most=float(rules.most),
        caution=float(caution),
    )
