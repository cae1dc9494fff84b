"""The problem that a leader solves for the satellites that have sent it their loads."""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...proto.messages import COLUMNS, Body, body_of
from ...sims.arrays import Bools, Ints, locate
from ...sims.radio.airspace import Airspace
from ...sims.sky import earth
from ...sims.slot import Links, Problem
from ..allocation.draws import lasting_bonus


class Group(NamedTuple):
    problem: Problem
    """A member's cell has its links to all members; beyond the leader's footprint it has its own link alone."""
    link: Ints
    """[cells] The one that each has now."""


def load_of(problem: Problem, link: Ints) -> Body:
    """The body that tells a leader of some links of one satellite."""
    links, airspace = problem.links, problem.airspace
    position = np.searchsorted(links.start, link, side="right") - 1
    cell = links.cells[position]
    snr = lat_deg = lon_deg = np.zeros(len(link))
    if airspace is not None:
        snr, (x, y, z) = links.snr_of(link, airspace.antennas.modem), airspace.zeniths_of(cell).T
        lat_deg, lon_deg = np.degrees(np.arcsin(z)), np.degrees(np.arctan2(y, x))
    users, rate_bps = problem.users[position], links.rate_bps[link]
    return body_of("load", cell=cell, users=users, rate_bps=rate_bps, snr=snr, lat_deg=lat_deg, lon_deg=lon_deg)


def group_of(footprint: Problem, loads: Mapping[int, Body], bystanders: Bools | None = None) -> Group:
    """`bystanders` ([links]) marks a link for each cell, on which it stays if no member has it, to be disturbed."""
    links, airspace, members = footprint.links, footprint.airspace, np.array(sorted(loads))
    rows = {name: np.concatenate([loads[member][name] for member in members.tolist()]) for name in COLUMNS["load"]}
    rows["satellite"] = np.repeat(members, [len(loads[member]["cell"]) for member in members.tolist()])
    once = np.unique(rows["cell"], return_index=True)[1]  # after a lost message, two members may have a cell
    rows = {name: column[once] for name, column in rows.items()}
    at = locate(links.cells, rows["cell"])
    owner = np.full(len(links.cells), -1)
    owner[at[at >= 0]] = rows["satellite"][at >= 0]
    held = links.held_by(owner)
    movable = np.add.reduceat(held, links.start[:-1]) > 0
    inside = movable[links.cell] & np.isin(links.satellites, members)[links.satellite]
    if bystanders is not None:
        held |= bystanders & ~movable[links.cell]
    inside, outside = np.flatnonzero(inside | held), {name: column[at < 0] for name, column in rows.items()}
    cell = np.append(links.cells[links.cell[inside]], outside["cell"])
    order = np.argsort(cell, kind="stable")

    def joined(known: np.ndarray, told: np.ndarray | bool) -> np.ndarray:
        return np.append(known, np.broadcast_to(told, outside["cell"].shape))[order]

    cells, first, counts = np.unique(cell[order], return_index=True, return_counts=True)
    satellites, satellite = np.unique(
        joined(links.satellites[links.satellite[inside]], outside["satellite"]), return_inverse=True
    )
    snr = None if airspace is None else joined(links.snr_of(inside, airspace.antennas.modem), outside["snr"])
    bonus = lasting_bonus(links, footprint.rules)
    problem = Problem(
        Links.compact(cells, satellites, counts, satellite, joined(links.rate_bps[inside], outside["rate_bps"]), snr),
        users=joined(footprint.users[links.cell[inside]], np.maximum(outside["users"], 1))[first],
        previous=joined(footprint.previous[inside], False),
        rules=footprint.rules,
        airspace=airspace and _widened(airspace, outside),
        foresight=None if bonus is None else joined(bonus[inside], False),
    )
    return Group(problem, np.flatnonzero(joined(held[inside], True)))


def _widened(airspace: Airspace, outside: Body) -> Airspace:
    """With some more cells, whose rain is not known."""
    new = locate(airspace.cells, outside["cell"]) < 0
    cells = np.append(airspace.cells, outside["cell"][new])
    up = np.concatenate(
        [airspace.up, earth.zenith(*(outside[name][new].astype(float) for name in ("lat_deg", "lon_deg")))]
    )
    order = np.argsort(cells)
    fades_db = None if airspace.fades_db is None else np.pad(airspace.fades_db, ((0, new.sum()), (0, 0)))[order]
    return replace(airspace, cells=cells[order], up=up[order], fades_db=fades_db)
