"""Why one cell got what it got in one slot."""

from collections.abc import Collection
from typing import Any

import numpy as np

from ....agents.allocation.bound import bit_prices_by_id, offers
from ....agents.base import Policy
from ....agents.policies import stored_policy
from ....agents.satellite import CRASHED, HOLD
from ....sims.errors import InputError, quote
from ....sims.sky import earth
from ....sims.slot import Problem
from ....sims.users.cells import build_tiling, cells_at
from ....sims.world import Sky
from ...store.folder import Run
from ...store.tables import arrays_of
from ..wording import counted
from .backhaul import NO_PATH, backhaul_in_words, backhaul_of, unfed
from .radio import interference_of, link_budget, without_link


def find_cell(run: Run, place: str) -> int:
    try:
        lat, lon = (float(part) for part in place.split(","))
        if not (-90 <= lat <= 90 and -180 <= lon <= 360):
            raise ValueError
    except ValueError:
        raise InputError(f"--cell: {quote(place)} is not LAT,LON. Write degrees, such as 48.1,11.6.") from None
    cells = run.world.cells
    cell = int(cells_at(build_tiling(run.world.area, run.scenario.cells), cells, np.array([lat]), np.array([lon]))[0])
    if cell < 0:
        distance_m = earth.arc_m(earth.zenith(cells.lat_deg, cells.lon_deg), earth.zenith(np.array(lat), np.array(lon)))
        near = distance_m.argmin()
        raise InputError(
            f"--cell: the run has no cell with people at {lat:g},{lon:g}. The nearest is "
            f"{distance_m[near] / 1000:,.0f} km away, at {cells.lat_deg[near]:g},{cells.lon_deg[near]:g}."
        )
    return cell


def explain(run: Run, cell: int, slot: int) -> dict[str, Any]:
    """The cell, each satellite in view with its offer, and the reason in words."""
    world, sky = run.world, Sky(run.world)
    users, schedule, links = int(run.users(slot)[cell]), run.schedule(slot), sky.links(slot)
    holder, server = (int(run.schedule(k).holders(len(world.cells))[cell]) for k in (slot - 1, slot))
    cut_off, bit_prices = unfed(sky, slot), run.bit_prices(slot)
    links = links.of_cells(np.flatnonzero(links.cells == cell)).without(cut_off)
    stored = {row["satellite"]: row for row in run.table("prices", slot).to_pylist()}
    plans = arrays_of(run.table("plans", slot))
    sent = dict(zip(*(plans[name][plans["cell"] == cell].tolist() for name in ("satellite", "frames")), strict=True))
    names = links.satellites.tolist()
    buyers, previous = np.full(len(links.cells), max(users, 1.0)), links.satellites == holder
    problem = Problem(links, buyers, previous, run.scenario.rules, backhaul=sky.backhaul(slot))
    prices = np.array([stored[name]["price"] if name in stored else 0.0 for name in names])
    (wanted, values), bit_price = offers(problem, prices, bit_prices), bit_prices_by_id(problem, bit_prices)
    best = max((value for name, value in zip(names, values, strict=True) if name in stored), default=0.0)
    up = earth.zenith(world.cells.lat_deg[cell], world.cells.lon_deg[cell])
    elevation_deg = earth.look(up, sky.positions_m(slot * run.scenario.slot_s))[0]
    index = np.searchsorted(world.elements.satellite, links.satellites)
    rows = [
        {
            "satellite": name,
            "name": world.elements.name[index[k]],
            "elevation_deg": float(elevation_deg[index[k]]),
            "rate_bps": float(links.rate_bps[k]),
            "worth_bps": float(problem.worth[k]),
            "price": float(prices[k]) if name in stored else None,
            "bit_price": bit_price.get(name, 0.0) if name in stored else None,
            "frames_at_price": int(wanted[k]) if name in stored else None,
            "offer": float(np.exp(values[k] - best)) if name in stored else None,
            "frames_sent": sent.get(name, 0),
            "plan": stored[name]["source"] if name in stored else "failed",
        }
        for k, name in enumerate(names)
    ]
    rows.sort(key=lambda row: -(row["offer"] or 0))
    answer = {
        "cell": cell,
        "lat_deg": float(world.cells.lat_deg[cell]),
        "lon_deg": float(world.cells.lon_deg[cell]),
        "slot": slot,
        "policy": run.policy,
        "satellite_rule": run.scenario.satellite_rule,
        "users": users,
        "previous": holder if holder >= 0 else None,
        "served_by": server if server >= 0 else None,
        "frames": int(schedule.frames[schedule.cell == cell].sum()),
        "throughput_bps": float(schedule.throughput_bps(run.users(slot), run.scenario.rules)[cell]),
        "satellites": rows,
        "link_budget": link_budget(sky, slot, cell, server if server >= 0 else rows[0]["satellite"]) if rows else None,
        "without_link": without_link(sky, slot, cell, cut_off) if world.in_service[cell] else [],
        "backhaul": backhaul_of(run, sky, slot, cell, server) if problem.backhaul and server >= 0 else None,
    }
    if run.scenario.radio.interference and server >= 0:
        answer |= interference_of(run, sky, slot, cell, server)
    reason = (
        _why_served(run, answer)
        if server >= 0
        else _why_not(run, answer, float(np.nanmax(elevation_deg)), sky.truth(slot, links).lasts)
    )
    return answer | {"reason": reason}


def _why_served(run: Run, answer: dict[str, Any]) -> str:
    rows, previous = answer["satellites"], answer["previous"]
    row = next(row for row in rows if row["satellite"] == answer["served_by"])
    working = [other for other in rows if other["plan"] != "failed"]
    best, strongest = rows[0], max(working, key=lambda other: other["worth_bps"])
    policy = stored_policy(row["plan"]).form(run.scenario.radio.interference)
    short = f"{1 - row['offer']:.2%} under that of satellite {best['satellite']}"
    standing = "the best" if row is best else short
    if row["plan"] == HOLD:
        why = "no plan reached it in time, so it kept its cells"
    elif len(rows) == 1:
        why = "it is the only satellite with a link"
    elif policy.places_beams:
        why = (
            f"{policy.name} chose it by the interference that its beam would cause and meet. The table's prices "
            "and offers leave interference out"
        )
    elif policy.looks_ahead and run.scenario.look_ahead_slots:
        why = (
            f"it is on the cell's best path through the next {counted(run.scenario.look_ahead_slots, 'slot')}, as "
            f"{policy.name} foresaw them. For this slot alone its offer is {standing}"
        )
    elif policy.chooses_by is None:
        why = f"{policy.name} chose it. For comparison: at the prices that clear the market, its offer is {standing}"
    elif policy.chooses_by == "worth":
        why = "its link has the highest worth" + ("" if row is strongest else " among the rivals that it heard from")
        why += f", and {policy.name} does not look at load"
    elif row is best:
        why = "its offer is the best at the prices that clear the market"
        if row["worth_bps"] < strongest["worth_bps"]:
            why += f". Satellite {strongest['satellite']} has a better link, but {_dearer(strongest, row)} more"
    else:
        why = f"{policy.name} chose it on what was then known. At the true prices its offer is {short}"
        if row["offer"] > 0.97 and policy.agent is None:
            why += "; cells that are so nearly tied are moved to balance the load"
    text = f"Satellite {row['satellite']} served it because {why}."
    if answer["throughput_bps"] >= run.scenario.rules.user_bps * (1 - 1e-9):
        text += " Its users get all that they want."
    if row["plan"] not in (HOLD, answer["policy"]):
        text += f" The satellite had fallen back on {row['plan']}."
    if others := [str(other["satellite"]) for other in rows if other["frames_sent"] and other is not row]:
        rule = "stayed with the satellite that it had" if previous == row["satellite"] else "took the strongest"
        text += f" Satellite {', '.join(others)} transmitted to it too, and the cell {rule}."
    if answer["frames"] < row["frames_sent"]:
        text += " The satellite failed during the slot."
    if previous not in (None, row["satellite"]):
        usable = any(other["satellite"] == previous and other["plan"] != "failed" for other in rows)
        text += f" This is a handover from satellite {previous}, which is {'still' if usable else 'no longer'} usable."
    return f"{text} {backhaul_in_words(answer['backhaul'])}" if answer["backhaul"] else text


def _dearer(row: dict[str, Any], other: dict[str, Any]) -> str:
    if row["bit_price"] <= other["bit_price"]:
        return "its frames cost"
    return "its frames and its backhaul cost" if row["price"] > other["price"] else "its backhaul costs"


def _why_not(run: Run, answer: dict[str, Any], highest_deg: float, lasts: Collection[int]) -> str:
    rows, scenario = answer["satellites"], run.scenario
    if not run.world.in_service[answer["cell"]]:
        return "The cell has people, but none of the active users (population.rounding)."
    cut_off = any(NO_PATH in row["reason"] for row in answer["without_link"])
    if not rows and cut_off:
        return f"The cell is out of reach: every satellite that could serve it has {NO_PATH}."
    if not rows and any("radio." in row["reason"] for row in answer["without_link"]):
        return "The cell is out of reach: the arc or a weak signal takes every satellite that stays in view."
    if not rows:
        return (
            "The cell is out of reach: no satellite in service stays above "
            f"{scenario.constellation.min_elevation_deg:g} degrees over all of it for the whole slot. "
            f"The highest of the fleet stands at {highest_deg:.1f} degrees."
        ) + " Only satellites over the region are in service." * scenario.overhead_only
    if not answer["users"]:
        return "The cell has no active user in this slot."
    if any(row["frames_sent"] for row in rows):
        failed = "failed during the slot, before the cell's first frame"
        senders = {row["satellite"] for row in rows if row["frames_sent"]}
        if senders & set(lasts):
            return (
                f"Its satellite {failed}"
                + ", or no frame had the SINR for any MODCOD" * scenario.radio.interference
                + "."
            )
        return "Interference left none of its frames the SINR for any MODCOD."
    if all(row["plan"] == "failed" for row in rows):
        return f"Every satellite in view has failed{f', or has {NO_PATH}' * cut_off}."
    reasons = []
    for sources, what in ((("failed", CRASHED), "was down"), ((HOLD,), "had no plan in time and took no new cell")):
        if names := [str(row["satellite"]) for row in rows if row["plan"] in sources]:
            reasons.append(f"satellite {', '.join(names)} {what}")
    policies = [stored_policy(row["plan"]) for row in rows if row["plan"] not in ("failed", CRASHED, HOLD)]
    for policy in dict.fromkeys(policies):
        reasons.append(f"{policy.name} gave it none{_known_ways(run, answer['slot'], policy)}")
    return f"Nobody sent it a frame: {'; '.join(reasons)}."


def _known_ways(run: Run, slot: int, policy: Policy) -> str:
    """How a built-in policy can leave a cell out. Of a user's policy nothing is known."""
    if policy.rounds_to_nothing:
        return " (its rounding and repair can leave nothing for a small cell, and do for one under half a frame)"
    if policy.chooses_by != "prices":
        return ""
    if run.table("slots", slot)["bound"][0].as_py() is None:
        return " (there are fewer frames than cells, and larger cells come first)"
    return " (it leaves out a cell only if it has too few frames, or old or differing news)"
