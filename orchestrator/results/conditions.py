"""What must be said beside the figures of some runs, wherever they are shown."""

from collections.abc import Sequence

from ...sims.scenario.keys import Scenario
from ..store.folder import Run
from ..store.worlds import world_differences

_LOW_JAIN = 0.1
_RULES = {
    "overhead": "only those over the region serve it",
    "visible": "all in view serve this region alone, which flatters a small one",
}


def rule_note(scenario: Scenario) -> str:
    return f'Satellites: "{scenario.satellite_rule}": {_RULES[scenario.satellite_rule]} (region.satellites).'


def different_worlds(runs: Sequence[Run]) -> list[str]:
    """A sentence for each run whose world or scenario is not the first one's."""
    return [
        f"{run.path} and {runs[0].path} are runs of different worlds: they differ in {', '.join(differences[:6])}."
        for run in runs[1:]
        if (differences := world_differences(runs[0], run))
    ]


def notes_on(runs: Sequence[Run]) -> list[str]:
    notes = list(dict.fromkeys(rule_note(run.scenario) for run in runs))
    for run in runs:
        summary = run.summary
        if summary["lowest_served_fraction"] and summary["jain"] < _LOW_JAIN:
            notes.append(
                f"{run.policy}: a Jain index this low means that a few users get far more than the rest, as under a "
                "nearly empty satellite. The geometric mean hardly feels them."
            )
    return notes
