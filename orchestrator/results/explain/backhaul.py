"""The backhaul's part in an explanation: satellites that traffic cannot reach, and the limit that binds."""

from typing import Any

from ....sims.judge import judge
from ....sims.network.flows import shares_of
from ....sims.world import Sky
from ...store.folder import Run
from ..gateway_loads import gateway_labels
from ..wording import counted, gbps_text

NO_PATH = "no path to a gateway"
_NAMED = 5
_KEYS = {"feeders": "backhaul.feeder_gbps", "gateway": "backhaul.gateway_gbps", "lasers": "backhaul.laser_gbps"}


def unfed(sky: Sky, slot: int) -> dict[int, str]:
    """Why traffic cannot reach some satellites when the slot starts. A satellite's own failure is left out."""
    faults, begin_s = sky.faults(slot), slot * sky.world.scenario.slot_s
    whole, damaged = sky.backhaul(slot), sky.backhaul(slot, faults.active(begin_s))
    if whole is None or damaged is None:
        return {}
    by_fault = set(damaged.cut_off.tolist()).difference(faults.down(begin_s))
    reasons = dict.fromkeys(by_fault, f"a fault leaves it {NO_PATH}")
    return reasons | dict.fromkeys(whole.cut_off.tolist(), f"it has {NO_PATH}")


def backhaul_of(run: Run, sky: Sky, slot: int, cell: int, server: int) -> dict[str, Any]:
    """What became of the traffic of a served cell and its satellite. The slot is judged again from its plans."""
    holder = run.whole_schedule(slot - 1).holders(len(run.world.all_cells))
    truth = sky.truth(slot, sky.links(slot), holder)
    delivery = judge(truth, run.plans(slot)).delivery
    assert delivery is not None
    at, bottleneck = delivery.satellites.tolist().index(server), delivery.bottleneck(server)
    share, labels = float(delivery.share[at]), gateway_labels(run.world.gateways)
    lasts = [truth.lasts.get(name, 1.0) for name in delivery.satellites.tolist()]
    share_at_start = float(shares_of(delivery.backhaul, delivery.satellites, delivery.offered_bps / lasts)[at])
    return {
        "limit": bottleneck.kind if bottleneck else None,
        "gateways": [labels[n] for n in bottleneck.gateways] if bottleneck else [],
        "shared_with": [name for name in bottleneck.satellites.tolist() if name != server] if bottleneck else [],
        "offered_bps": float(delivery.offered_bps[at]),
        "delivered_share": share,
        "cut_by_fault": share < share_at_start * (1 - 1e-6),
    }


def backhaul_in_words(backhaul: dict[str, Any]) -> str:
    limit, share, others = backhaul["limit"], backhaul["delivered_share"], len(backhaul["shared_with"])
    offered = f"the {gbps_text(backhaul['offered_bps'] / 1e9)} Gbit/s that it offered"
    sentences = []
    if limit:
        sites = _sites(backhaul["gateways"]) if backhaul["gateways"] else ""
        what = {"gateway": sites, "feeders": "the feeder links that supply it", "lasers": "the lasers that lead to it"}
        shared = counted(others, "other satellite") if others else "no other satellite"
        also = f", and in part by {sites}" if sites and limit != "gateway" else ""
        sentences.append(f"The satellite is limited by {what[limit]} ({_KEYS[limit]}){also}, shared with {shared}.")
    if backhaul["cut_by_fault"]:
        sentences.append("A fault during the slot took some of its backhaul.")
    if share < 1 - 1e-6:
        percent = min(100 * share, 99.9)
        sentences.append(f"It delivered {percent:.3g}% of {offered}, and so that share of the cell's traffic.")
    else:
        sentences.append(f"{'It' if limit else 'Backhaul does not bind: the satellite'} delivered all of {offered}.")
    return " ".join(sentences)


def _sites(labels: list[str]) -> str:
    more = f" and {len(labels) - _NAMED:,} more" if len(labels) > _NAMED else ""
    return f"the gateway{'s' * (len(labels) > 1)} " + ", ".join(f'"{label}"' for label in labels[:_NAMED]) + more
