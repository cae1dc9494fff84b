"""Random faults from one seed, on the small scenario.

python tests/fault_simulation.py 0 1000    tries seeds 0 to 999
python tests/fault_simulation.py 417       replays one seed, and prints its keys and slots
"""

import contextlib
import functools
import gc
import json
import math
import random
import sys
from collections import Counter

import numpy as np
from fairbeam.agents.policies import find_policy
from fairbeam.sims.building import build_world
from fairbeam.sims.scenario.presets import GATEWAYS
from fairbeam.sims.world import Sky
from locations import EXAMPLES
from worlds import MARKETS, POLICIES, outcomes, small

SLOTS, SLOT_S, CALM_S = 6, 10, 30
SKY = {"constellation__min_elevation_deg": 50}


@functools.cache
def ephemerides():
    sky = Sky(build_world(small(slots=SLOTS, **SKY)))
    return [sky.links(slot) for slot in range(SLOTS)]


def draw(seed):
    """A policy, and scenario keys whose faults all end by `CALM_S`. The run goes on until they must have healed."""
    rng = random.Random(seed)
    satellites = sorted({name for links in ephemerides()[:4] for name in links.satellites.tolist()})
    gateway = rng.choice(GATEWAYS)["name"]
    kinds = [
        lambda: {"kind": "satellite", "satellite": rng.choice(satellites)},
        lambda: {"kind": "satellite", "satellite": rng.choice(satellites)},
        lambda: {"kind": "controller"},
        lambda: {"kind": "gateway"} | rng.choice([{}, {"gateway": gateway}]),
        lambda: {
            "kind": "link",
            "between": [(one := rng.choice(satellites)), rng.choice([one + 1, one + 22, gateway])],
        },
        lambda: {"kind": "split", "satellites": rng.sample(satellites, rng.randint(1, len(satellites) - 1))},
        lambda: {"kind": "split", "lon_deg": rng.uniform(6, 16)},
        lambda: {
            "kind": "noise",
            "loss": rng.random(),
            "duplication": rng.random(),
            "jitter_ms": rng.choice([0, 300, 9000]),
        },
        lambda: {"kind": "slow", "satellite": rng.choice(satellites), "delay_ms": rng.choice([100, 900, 7000])},
        lambda: {"kind": "slow", "delay_ms": rng.choice([100, 900, 7000])},
    ]
    events = []
    for _ in range(rng.randint(1, 6)):
        # Half of the times fall on the round numbers at which planning starts and slots begin.
        start_s, end_s = sorted(rng.sample(range(-5, CALM_S + 1, 5), 2))
        start_s, end_s = (time_s - rng.choice([0, rng.uniform(0, 4.9)]) for time_s in (start_s, end_s))
        events.append(rng.choice(kinds)() | {"start_s": start_s, "end_s": end_s})
    policy, keys = (
        rng.choice(POLICIES + MARKETS),
        {
            **SKY,
            "seed": seed,
            "slots": math.ceil(max(event["end_s"] for event in events) / SLOT_S) + 3,
            "event": events,
            "demand__drift": rng.choice([0, 0.1]),
            "network__jitter_ms": rng.choice([0, 50]),
            "network__duplication": rng.choice([0, 0.2]),
            "ground__horizon_slots": rng.choice([1, 1, 3]),
            "ground__fallback": rng.choice(["hold", "onboard", "onboard-market"]),
            "radio__interference": rng.random() < 0.25,
            "onboard__rounds": rng.choice([20, 8, 8, 8]),
            "radio__channels": rng.choice([1, 1, 2]),
            "demand__user_mbps": rng.choice([None, None, 0.01, 0.1]),
            "ground__look_ahead_slots": rng.choice([0, 0, 3]),
            "radio__preset": rng.choice(["paper", "paper", "3gpp-s-band", "3gpp-ka-band", "starlink-like"]),
            "radio__modcod": rng.choice(["shannon", "attenuated", "dvb-s2", "dvb-s2x"]),
        },
    )
    if rng.random() < 0.25:
        limits = [name for name in ("feeder", "gateway", "laser") if rng.random() < 0.7]
        keys |= {f"backhaul__{name}_gbps": 10 ** rng.uniform(-2.5, 0.5) for name in limits}
        keys |= {"backhaul__laser_gbps": 0} if rng.random() < 0.3 else {}
    if rng.random() < 0.2:  # a user's agent: alone, with a controller of its own, or as the ground's fallback
        with contextlib.chdir(EXAMPLES):  # once loaded, they are found from any folder
            haggler, chooser = (find_policy(name).name for name in ("haggler:Haggler", "split:Chooser"))
        if policy in ("ground", "ground-market") and rng.random() < 0.5:
            keys["ground__fallback"] = haggler
        else:
            policy = rng.choice([haggler, chooser])
    return policy, keys


def check_beams(beams, plan, rules, where):
    rows = list(zip(beams.frame.tolist(), beams.channel.tolist(), beams.cell.tolist(), strict=True))
    assert all(0 <= frame < rules.frames and 0 <= channel < rules.channels for frame, channel, _ in rows), where
    assert len(set(rows)) == len(rows), f"{where}: a cell uses a channel twice"
    assert np.bincount(beams.frame).max(initial=0) <= rules.beams, f"{where}: too many beams in a frame"
    assert Counter(beams.cell.tolist()) == dict(zip(plan.cells.tolist(), plan.frames.tolist(), strict=True)), where


def check(seed):
    policy, keys = draw(seed)
    scenario = small(**keys)
    results, rules = outcomes(scenario, policy), scenario.rules
    calm_s = max(event["end_s"] for event in keys["event"]) + 2 * SLOT_S
    for result, links in zip(results, ephemerides(), strict=False):
        where = f"seed {seed}, slot {result.slot}"
        for name, sent in result.transmissions.items():
            in_view = links.cells[links.cell[links.satellites[links.satellite] == name]]
            assert np.isin(sent.plan.cells, in_view).all(), f"{where}: out of view"
            assert sent.plan.frames.max(initial=0) <= rules.frames * rules.channels, f"{where}: too many beams"
            assert sent.plan.frames.sum() <= rules.frames * rules.beams, f"{where}: more than all beams"
            if scenario.radio.interference:
                check_beams(result.reception.plans[name].beams, sent.plan, rules, where)
        if result.slot * SLOT_S >= calm_s:
            assert result.figures["contested_cells"] == 0, f"{where}: contested cells"
            assert policy not in MARKETS or result.figures["unserved_cells"] == 0, f"{where}: unserved cells"
    return results


if __name__ == "__main__":
    gc.set_threshold(100_000)
    first, *last = map(int, sys.argv[1:])
    if not last:
        print(json.dumps(draw(first), indent=2))
        for outcome in outcomes(small(**draw(first)[1]), draw(first)[0]):
            print(
                outcome.slot,
                {key: outcome.figures[key] for key in ("unserved_cells", "contested_cells", "missed_plans")},
            )
    seeds, failures = range(first, last[0] if last else first + 1), 0
    for number in seeds:
        try:
            check(number)
        except Exception as error:
            failures += 1
            print(f"seed {number} failed: {error!r}", flush=True)
    print(f"{len(seeds) - failures} passed, {failures} failed")
    sys.exit(failures > 0)
