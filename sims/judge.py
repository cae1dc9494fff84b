"""From what the satellites transmit to what the cells receive."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from .arrays import first, first_best, locate, offsets
from .errors import RunError
from .metrics import Reception, Schedule, SlotTruth
from .network.backhaul import Backhaul
from .network.carriage import Delivery, shares_over
from .network.flows import shares_of
from .slot import NO_PLAN, Beams, Plan, Rules


def judge(truth: SlotTruth, plans: Mapping[int, Plan]) -> Reception:
    """A cell with two transmitters stays with its holder, or else takes the stronger. The loser's beams still
    interfere.
    """
    sent = _transmitted(truth, plans)
    transmitters = np.unique(sent.cell, return_counts=True)[1]
    strength = np.where(truth.holder[sent.cell] == sent.satellite, np.inf, sent.rate_bps)
    won = first_best(strength, offsets(transmitters))
    if not truth.interference:
        lit_beams, frames, rate_bps = None, sent.frames.copy(), sent.rate_bps
        for name, share in truth.lasts.items():
            frames[sent.satellite == name] = np.floor(frames[sent.satellite == name] * share)
    else:
        plans = truth.with_beams(plans)
        lit_beams = truth.lit_beams(plans)
        entries = lit_beams.find(sent.cell, sent.satellite)
        frames, rate_bps = lit_beams.frames[entries], lit_beams.rate_bps[entries]
    kept = won[(frames[won] > 0) & (rate_bps[won] > 0)]
    received, delivery = Schedule(sent.cell[kept], sent.satellite[kept], frames[kept], rate_bps[kept]), None
    if truth.backhaul is not None:
        received, delivery = _through_backhaul(truth, truth.backhaul, received)
    own = sent.cell < truth.own_cells
    return Reception(
        truth,
        received,
        contested_cells=int((transmitters[own[won]] > 1).sum()),
        wasted_frames=int(sent.frames[own].sum() - sent.frames[won[own[won]]].sum()),
        plans=plans,
        lit_beams=lit_beams,
        delivery=delivery,
    )


def _through_backhaul(truth: SlotTruth, backhaul: Backhaul, radio: Schedule) -> tuple[Schedule, Delivery]:
    """A cell draws what its frames hold, or what its users want if that is less, and gets its satellite's share of it.

    Rates stay the radio's only if all frames could be filled. Otherwise they are cut to what arrives.
    """
    satellites, rules, users = truth.links.satellites, truth.rules, truth.users[radio.cell]
    owner, held_bps = locate(satellites, radio.satellite), radio.rate_bps * radio.frames / rules.frames
    drawn_bps = np.minimum(held_bps, np.maximum(users, 1) * rules.user_bps) * (users > 0)
    offered_bps = np.bincount(owner, drawn_bps, len(satellites)).astype(float)
    lasts = np.array([truth.lasts.get(name, 1.0) for name in satellites.tolist()])
    share = shares_over(truth.backhaul_states, satellites, offered_bps, lasts)
    lost_bps = float((drawn_bps * (1 - share[owner]))[radio.cell < truth.own_cells].sum())
    full_bps = np.bincount(owner, held_bps, len(satellites)).astype(float)
    if (share < 1).any() or (rules.capped and (shares_of(backhaul, satellites, full_bps) < 1).any()):
        left = np.where(users > 0, share[owner] * drawn_bps / held_bps, share[owner])
        radio = replace(radio, rate_bps=radio.rate_bps * left).take(left > 0)
    return radio, Delivery(backhaul, satellites, offered_bps, share, lost_bps)


def _transmitted(truth: SlotTruth, plans: Mapping[int, Plan]) -> Schedule:
    """The plans' entries in the order of their links, with a cell repeated for each transmitter. Each is checked."""
    links, rules, ids = truth.links, truth.rules, sorted(plans)
    satellite = np.repeat(np.array(ids, np.int64), [len(plans[name].cells) for name in ids])
    cell = np.concatenate([NO_PLAN.cells, *(plans[name].cells for name in ids)])
    frames = np.concatenate([NO_PLAN.frames, *(plans[name].frames for name in ids)])
    link = links.find(cell, satellite)
    order = np.argsort(link, kind="stable")
    link, cell, satellite, frames = link[order], cell[order], satellite[order], frames[order]
    repeated = np.diff(link, prepend=-2) == 0
    if (n := first((link < 0) | repeated | (frames < 1) | (frames > rules.most))) is not None:
        raise RunError(f"satellite {satellite[n]} cannot give cell {cell[n]} {frames[n]} frames")
    if (s := first(np.bincount(links.satellite[link], frames) > rules.budget)) is not None:
        raise RunError(f"satellite {links.satellites[s]} transmits more than its {rules.budget} frames")
    for name in ids:
        if (beams := plans[name].beams) is not None and (violation := _beam_violation(plans[name], beams, rules)):
            raise RunError(f"satellite {name} cannot transmit its beam plan: {violation}")
    return Schedule(cell, satellite, frames, links.rate_bps[link])


def _beam_violation(plan: Plan, beams: Beams, rules: Rules) -> str | None:
    counted = Plan.of(beams)
    if not (np.array_equal(counted.cells, plan.cells) and np.array_equal(counted.frames, plan.frames)):
        return "it does not give each cell the frames of its plan"
    return beams.violation(rules)
