"""One slot, from link rates that the user brings."""

import logging
import numbers
import re
import time
import unicodedata
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import ArrayLike

from ...agents.allocation.bound import gap_of
from ...agents.allocation.market.solver import solve_market
from ...agents.base import Hints, Policy, PolicyFunction
from ...agents.policies import find_policy, warm_up
from ...sims.arrays import Bools, Floats, Ints, first
from ...sims.errors import MAX_FRAMES, MAX_USERS, InputError, quote
from ...sims.files.table import USERS, read_table
from ...sims.files.text import head_of
from ...sims.files.titled_units import BIT_RATE, COUNT
from ...sims.files.values import PLAIN
from ...sims.progress import stage
from ...sims.slot import Links, Problem, Rules
from ..store.csv_text import write_csv
from ..store.writer import check_free

log = logging.getLogger("fairbeam")

_LINK_COLUMNS = {
    "cell": ("cell_id", "cell_name"),
    "satellite": ("sat", "sat_id", "satellite_id", "satellite_name", "norad_cat_id"),
    "users": USERS,
    "rate_bps": ("rate", "link_rate_bps", "data_rate_bps", "capacity_bps", "rate_bit_s"),
}
_PREVIOUS = {"previous": ("prev", "is_previous", "previously_served", "was_serving")}
_SCHEDULE = ("cell", "satellite", "frames")


@dataclass(frozen=True)
class Result:
    """One solved slot."""

    frames: Ints
    """For each link, in the order given."""
    utility: float | None
    """None if a cell is unserved."""
    bound: float | None
    """No schedule has a higher utility. None if the frames are too few for every cell to have one."""
    gap: float | None
    prices: dict[Any, float]
    """By satellite: the proof of the bound."""
    status: str
    """"solved", or "short of frames"."""
    unserved_cells: int
    unserved_users: float
    solve_s: float


@dataclass(frozen=True)
class _Rows:
    """The links as the user gave them."""

    cell: Sequence[Any]
    satellite: Sequence[Any]
    users: Floats
    rate_bps: Floats
    previous: Bools
    place: Callable[[int], str]
    """Where a row stands, for a message."""


def solve(
    cell: ArrayLike,
    satellite: ArrayLike,
    users: ArrayLike,
    rate_bps: ArrayLike,
    previous: ArrayLike | None = None,
    *,
    frames: int,
    beams: int,
    handover_cost: float = 0.0,
    policy: str | PolicyFunction = "ground-market",
) -> Result:
    """Solve one slot. Each array has one entry for each link; ids are numbers or text.

    A link with no rate or no users is ignored. `previous` is true where that satellite served that cell last slot.
    """
    try:
        cell, satellite = np.asarray(cell), np.asarray(satellite)
        users, rate_bps = np.asarray(users, float), np.asarray(rate_bps, float)
        previous = np.zeros(cell.shape) if previous is None else np.asarray(previous, float)
    except (TypeError, ValueError) as error:
        raise InputError(f"solve: users, rate_bps and previous must be arrays of numbers ({error}).") from None
    shapes = [column.shape for column in (cell, satellite, users, rate_bps, previous)]
    if len(set(shapes)) > 1 or cell.ndim != 1:
        raise InputError(
            f"solve: the arrays have the shapes {', '.join(map(str, shapes))}. Give each one entry for each link."
        )
    if (row := first((previous != 0) & (previous != 1))) is not None:
        raise InputError(f"link {row}: previous is {previous[row]:g}. It must be true or false.")
    rows = _Rows(cell.tolist(), satellite.tolist(), users, rate_bps, previous > 0, lambda row: f"link {row}")
    return _solve(rows, _rules(frames, beams, handover_cost), _policy(policy))


def solve_file(links: Path, out: Path, policy: str, frames: int, beams: int, handover_cost: float) -> Result:
    """`fairbeam solve`. An earlier schedule at `out` is replaced, and any other file is not."""
    rules, chosen = _rules(frames, beams, handover_cost), _policy(policy)
    if not (out.is_file() and head_of(out).splitlines()[:1] == [",".join(_SCHEDULE).encode()]):
        check_free(out.parent, (out.name,), "Choose another --out.")
    table = read_table(links, _LINK_COLUMNS, _PREVIOUS, {"users": COUNT, "rate_bps": BIT_RATE})
    cell, satellite = table.text("cell"), table.text("satellite")
    previous = table.truths("previous") if "previous" in table else np.zeros(len(table), bool)
    if handover_cost and "previous" not in table:
        log.warning(f'{links} has no column "previous", so the handover cost changes no choice.')
    users, rate_bps = table.numbers("users", 0, MAX_USERS), table.numbers("rate_bps", 0, 1e18)
    with stage("solving"):
        result = _solve(_Rows(cell, satellite, users, rate_bps, previous, table.place), rules, chosen)
    schedule = pa.table([cell, satellite, result.frames], names=_SCHEDULE).filter(pa.array(result.frames > 0))
    write_csv(out, _SCHEDULE, [schedule])
    return result


def _rules(frames: int, beams: int, handover_cost: float) -> Rules:
    for name, value, most in (("frames", frames, MAX_FRAMES), ("beams", beams, 10_000)):
        if not isinstance(value, numbers.Integral) or not 1 <= value <= most:
            raise InputError(f"{name} is {value}, but it should be a whole number from 1 to {most:,}.")
    if not 0 <= handover_cost < 1:
        raise InputError(f"the handover cost is {handover_cost}, but it should be at least 0 and less than 1.")
    return Rules(int(frames), int(beams), float(handover_cost))


def _policy(policy: str | PolicyFunction) -> Policy:
    found = find_policy(policy)
    if found.solve is None:
        raise InputError(f"--policy: {found.name} needs a network and a clock. Use it with run, or ground-market here.")
    return found


def _number(ids: Sequence[Any], what: str, place: Callable[[int], str]) -> tuple[list[Any], Ints]:
    """The distinct ids from the lowest up, by value if all are numbers, and each entry's place among them."""
    distinct = list(dict.fromkeys(ids))
    for name in distinct:
        if name is None or name != name:
            raise InputError(f"{place(ids.index(name))}: the {what} is {name}. Give it an id.")
    spellings: dict[str, Any] = {}
    for name in distinct:
        other = spellings.setdefault(unicodedata.normalize("NFKC", str(name)).casefold().rstrip("."), name)
        if other != name:
            log.warning(f"{place(ids.index(name))}: {quote(name)} and {quote(other)} are taken as two {what}s.")
            break
    by_value = all(re.fullmatch(PLAIN, str(name)) for name in distinct)
    distinct.sort(key=lambda name: (float(name) if by_value else 0, str(name)))
    position = {name: n for n, name in enumerate(distinct)}
    return distinct, np.array([position[name] for name in ids], np.int64)


def _solve(rows: _Rows, rules: Rules, policy: Policy) -> Result:
    problem, order, satellites = _problem(rows, rules)
    links = problem.links
    assert policy.solve is not None
    warm_up(policy, Hints())
    began = time.perf_counter()
    allocation = policy.solve(problem, Hints()).frames
    solve_s = time.perf_counter() - began
    market = solve_market(problem)
    frames = np.zeros(len(rows.cell), np.int64)
    frames[order] = allocation
    unserved, utility = np.add.reduceat(allocation, links.start[:-1]) == 0, problem.utility(allocation)
    return Result(
        frames=frames,
        utility=utility,
        bound=market.bound,
        gap=gap_of(utility, market.bound),
        prices={satellites[s]: float(price) for s, price in zip(links.satellites, market.prices, strict=True)},
        status=market.status,
        unserved_cells=int(unserved.sum()),
        unserved_users=float(problem.users[unserved].sum()),
        solve_s=solve_s,
    )


def _problem(rows: _Rows, rules: Rules) -> tuple[Problem, Ints, list[Any]]:
    """The problem, the row of each of its links, and the user's id of each satellite."""
    users, rate_bps, place = rows.users, rows.rate_bps, rows.place
    cells, cell = _number(rows.cell, "cell", place)
    satellites, satellite = _number(rows.satellite, "satellite", place)
    for name, values, low, high in (("users", users, 1e-6, MAX_USERS), ("rate_bps", rate_bps, 1e-30, 1e18)):
        allowed = (values == 0) | ((values >= low) & (values <= high))
        if (row := first(~allowed)) is not None:
            raise InputError(f"{place(row)}: {name} is {values[row]:g}. It must be 0, or from {low:g} to {high:g}.")
    order = np.lexsort((satellite, cell))

    def refuse(among: Ints, clash: Callable[[Ints, Ints], Any], complaint: str) -> None:
        if (n := first((cell[among[1:]] == cell[among[:-1]]) & clash(among[1:], among[:-1]))) is not None:
            earlier, later = sorted(among[n : n + 2].tolist())
            raise InputError(f"{place(later)}: cell {quote(rows.cell[later])} {complaint.format(place(earlier))}")

    refuse(order, lambda a, b: satellite[a] == satellite[b], "has this link at {} too. Give one slot, each link once.")
    refuse(order, lambda a, b: users[a] != users[b], "has other users at {}. Give its whole number on each row.")
    refuse(order[rows.previous[order]], lambda a, b: True, "has a previous satellite at {} too. Keep one.")
    order = order[(users[order] > 0) & (rate_bps[order] > 0)]
    if not len(order):
        raise InputError("no link has both users and a rate above 0. Check those two columns.")
    counts = np.bincount(cell[order], minlength=len(cells))
    if unlinked := len(np.unique(cell[users > 0])) - np.count_nonzero(counts):
        log.warning(f"{unlinked} cells with users have no link with a rate above 0, and are left out.")
    links = Links.compact(np.arange(len(cells)), np.arange(len(satellites)), counts, satellite[order], rate_bps[order])
    return Problem(links, users[order][links.start[:-1]], rows.previous[order], rules), order, satellites
