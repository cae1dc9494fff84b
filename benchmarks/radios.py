"""`ground-market` on other radios than the paper's, beside the market that is blind to interference."""

import logging
from typing import Any

import fairbeam
from arena_cases import AS_RELEASED, BLIND_MARKET
from fairbeam.agents.policies import POLICIES
from fairbeam.orchestrator.engine.runtime import LocalRuntime
from fairbeam.orchestrator.engine.settings import settings_for
from fairbeam.orchestrator.engine.simulation import simulate
from fairbeam.sims.building import build_world
from measuring import row

ON = {"radio.interference": True, "slots": 1, "handover_cost": 0}
COARSE = ON | {"frame_ms": 50}
ALPS = COARSE | {"region.south": 46, "region.north": 50, "region.west": 8, "region.east": 14, "cells.size_deg": 0.5}
MUNICH = COARSE | {"region.south": 48, "region.north": 48.4, "region.west": 11.3, "region.east": 11.9}
MUNICH |= {"cells.h3_resolution": 6}
EUROPE = COARSE | {"cells.size_deg": 0.5, "region.satellites": "visible"}
KU, KA = {"radio.preset": "starlink-like"}, {"radio.preset": "3gpp-ka-band"}
CASES: dict[str, tuple[str, dict[str, Any]]] = {
    "Alps, `starlink-like`, 1 beam": ("europe", ALPS | KU | {"radio.beams": 1}),
    "The same, 4 beams": ("europe", ALPS | KU | {"radio.beams": 4}),
    "The same, 32 beams": ("europe", ALPS | KU),
    "The same, 32 beams of 0.3 degrees": ("europe", ALPS | KU | {"radio.beamwidth_deg": 0.3}),
    "Alps, Ka band, 8 beams and 8 channels": ("europe", ALPS | KA | {"radio.beams": 8, "radio.channels": 8}),
    "Alps, the paper's radio": ("europe", ALPS),
    "Munich, Ka band, 2 beams": ("europe", MUNICH | KA | {"radio.beams": 2}),
    "Munich, Ka band, 32 beams": ("europe", MUNICH | KA | {"radio.beams": 32}),
    "Munich, `starlink-like`": ("europe", MUNICH | KU),
    "Europe, the paper's radio": ("europe", EUROPE),
    "Europe, `starlink-like`": ("europe", EUROPE | KU),
    "Kenya, overloaded": ("broadband", {"slots": 1, "region.neighbours_km": 0, "population.active_fraction": 0.008}),
}


def main() -> None:
    logging.disable(logging.WARNING)
    for title, (scenario, keys) in CASES.items():
        world, texts = build_world(fairbeam.load_scenario(scenario, keys | AS_RELEASED)), []
        for policy in (BLIND_MARKET, POLICIES["ground-market"]):
            figures = next(simulate(world, settings_for(world.scenario, policy), LocalRuntime())).figures
            texts.append(f"{figures['geometric_mean_bps'] / 1e3:,.1f}{'*' * bool(figures['unserved_cells'])}")
        row(title, " | ".join(texts))
