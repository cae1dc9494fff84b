"""The markets on other radios than the paper's, and the time that planning beams takes, beside the release."""

import logging
import tempfile
from typing import Any

import fairbeam
from arena_cases import AS_RELEASED, BLIND_MARKET
from fairbeam.orchestrator.engine.runtime import LocalRuntime
from fairbeam.orchestrator.engine.settings import settings_for
from fairbeam.orchestrator.engine.simulation import simulate
from fairbeam.sims.building import build_world
from measuring import EXECUTABLE, POPULATION, STARLINK, Version, find_release, flags_of, row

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
SKIES: dict[str, dict[str, Any]] = {"Europe": {}, '`"visible"`': {"region.satellites": "visible"}}
if STARLINK.exists():
    SKIES["Real Starlink"] = {"constellation.file": STARLINK}


def summary_of(version: Version, scenario: str, keys: dict[str, Any], policy: str = "ground-market") -> dict[str, Any]:
    """With `wall_s`, the time of the whole process."""
    keys = keys | AS_RELEASED if version.executable == EXECUTABLE else keys
    with tempfile.TemporaryDirectory() as out:
        wall_s = version.run(["run", scenario, "--policy", policy, "--runtime", "local", "--out", out, *flags_of(keys)])
        return fairbeam.open_run(out).summary | {"wall_s": wall_s}


def kbps(figures: dict[str, Any]) -> str:
    return f"{figures['geometric_mean_bps'] / 1e3:,.1f}"


def cases(versions: list[Version]) -> None:
    for title, (scenario, keys) in CASES.items():
        world = build_world(fairbeam.load_scenario(scenario, keys | AS_RELEASED))
        blind = next(simulate(world, settings_for(world.scenario, BLIND_MARKET), LocalRuntime())).figures
        released, ours = (summary_of(version, scenario, keys) for version in versions)
        row(title, f"{kbps(released)} | {kbps(blind)}{'*' * bool(blind['unserved_cells'])} | {kbps(ours)}")


def times(versions: list[Version]) -> None:
    def compared(title: str, released: dict[str, Any], ours: dict[str, Any], name: str) -> None:
        seconds = f"{ours[name]:.2f} s against {released[name]:.2f} ({ours[name] / released[name]:.2f})"
        row(title, f"{seconds} | {kbps(ours)} against {kbps(released)}")

    for title, keys in SKIES.items():
        both = (summary_of(version, "europe", POPULATION | ON | keys | {"slots": 3}) for version in versions)
        compared(f"{title}, planning a slot", *both, "solve_s")
    for title, keys in SKIES.items():
        both = (
            summary_of(version, "europe", POPULATION | keys | {"slots": 7}, "onboard-market") for version in versions
        )
        compared(f"{title}, 7 slots on board with no interference, the whole process", *both, "wall_s")
    keys, runs = POPULATION | {"population.active_fraction": 0.0005}, []
    for version in versions:  # the difference leaves out the start, and the building of the world
        one, five = (summary_of(version, "broadband", keys | {"slots": slots}) for slots in (1, 5))
        runs.append(five | {"slot_s": (five["wall_s"] - one["wall_s"]) / 4})
    compared("`broadband`, planning a slot", *runs, "solve_s")
    compared("`broadband`, a whole slot", *runs, "slot_s")
    compared(
        "`earth`, planning a slot", *(summary_of(version, "earth", POPULATION | ON) for version in versions), "solve_s"
    )


def main() -> None:
    logging.disable(logging.WARNING)
    versions = [find_release(), Version.of_this_tree()]
    cases(versions)
    times(versions)
    for version, name in zip(versions, ("the release", "this tree"), strict=True):
        clear = summary_of(version, "broadband", {"radio.interference": False}, "onboard-market")
        row(
            f"`broadband` with no interference, `onboard-market`, {name}",
            f"{clear['satisfied_fraction']:.1%} satisfied",
        )
