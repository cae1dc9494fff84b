"""Whether two stored runs, or a run and a scenario, are of the same world."""

from typing import Any

from ...sims.errors import InputError
from ...sims.inputs import changed_inputs
from ...sims.scenario.keys import Scenario
from .folder import Run

_CONTENTS = {
    "cells": "cells or users",
    "elements": "orbits",
    "gateways": "gateways",
    "demand_file": "demand",
    "neighbours": "neighbours",
}


def scenario_differences(one: Scenario, other: Scenario) -> list[str]:
    """The dotted keys in which two scenarios differ. Where a run is made does not count."""
    return _differences(_comparable(one), _comparable(other))


def _comparable(scenario: Scenario) -> dict[str, Any]:
    keys = scenario.resolved()
    del keys["cluster"]
    if scenario.constellation.file is None and scenario.constellation.shell is None:
        keys["constellation"].setdefault("preset", "paper")
    return keys


def _differences(one: Any, other: Any, key: str = "") -> list[str]:
    if not (isinstance(one, dict) and isinstance(other, dict)):
        return [] if one == other else [key]
    names = dict.fromkeys([*one, *other])
    return [found for n in names for found in _differences(one.get(n), other.get(n), f"{key}.{n}".lstrip("."))]


def world_differences(one: Run, other: Run) -> list[str]:
    """In words. Files are compared by what was read from them, so a moved or renamed one makes no difference."""
    keys = [key for key in scenario_differences(one.scenario, other.scenario) if not key.endswith("file")]
    keys += ["their changes in mid-run"] * (one.changes != other.changes)
    if not (one.has_world and other.has_world):
        return keys
    shared = {name: what for name, what in _CONTENTS.items() if one.has(name) and other.has(name)}
    return keys + [f"their {what}" for name, what in shared.items() if not one.table(name).equals(other.table(name))]


def check_same_world(run: Run, scenario: Scenario) -> None:
    """Refuse to build on a stored run if the scenario, or a file that it reads, has changed since."""
    stored = run.scenario
    given = scenario.with_rules_of(stored).model_copy(update={"start": scenario.start or stored.start})
    if changed := scenario_differences(stored, given):
        raise InputError(
            f"{run.path}: its scenario differs in {', '.join(changed[:5])}. Resume with the same scenario and "
            "settings, or with none, or choose another --out."
        )
    if changed := changed_inputs(scenario, run.record["inputs"], with_side_files=run.record["format"] > 1):
        raise InputError(
            f"{run.path}: the content of {' and '.join(changed)} has changed since that run, so this would be another "
            "world. Choose another --out; or, to go on in the stored world, restore the file or move it away."
        )
