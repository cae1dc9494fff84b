"""What must be said beside the figures of some runs, wherever they are shown."""

from collections.abc import Iterable, Sequence

from ...sims.scenario.keys import BackhaulLimits, Scenario
from ..engine.lateness import late_computing
from ..engine.reach import flattery_of
from ..store.folder import Run
from ..store.summary import footnotes
from ..store.worlds import world_differences
from .wording import counted

_RAINY_GHZ = 10
_LOW_JAIN = 0.1
_RULES = {
    "overhead": "only those over the region serve it",
    "visible": "all that are in view serve it",
}
_INTERFERENCE = {
    False: "Interference is not counted (radio.interference), so a real radio would deliver less.",
    True: "Interference is counted. The bound leaves it out, so no gap is claimed.",
}
_LIMITS = {"feeder_gbps": "a satellite's feeders", "gateway_gbps": "a gateway", "laser_gbps": "a laser"}
_NO_BACKHAUL = "is not counted (backhaul.feeder_gbps, .gateway_gbps, .laser_gbps), so real gateways may deliver less."


def _backhaul_notes(every: set[BackhaulLimits]) -> list[str]:
    """One sentence for all the limits, however many a sweep tries."""
    limited = [limits for limits in every if limits.is_on]
    some = " in some runs" * (0 < len(limited) < len(every))
    notes = [f"Backhaul{some} {_NO_BACKHAUL}"] * (len(limited) < len(every))
    if limited:
        parts = (_limit_text(key, {getattr(limits, key) for limits in limited}) for key in _LIMITS)
        notes.append(f"Backhaul{some and ' in the others'}: {'; '.join(parts)}.")
    return notes


def _limit_text(key: str, values: set[float | None]) -> str:
    gbps = [f"{value:,.10g}" for value in sorted(filter(None, values))]
    span = " or ".join(gbps) if len(gbps) < 3 else f"{gbps[0]} to {gbps[-1]}"
    options = (
        (f"{span} Gbit/s for {_LIMITS[key]}", bool(gbps)),
        ("no traffic on lasers (a bent pipe)", 0 in values),
        (f"no limit for {_LIMITS[key]} (backhaul.{key} is unset)", None in values),
    )
    return ", or ".join(text for text, holds in options if holds)


def scenario_notes(scenarios: Iterable[Scenario]) -> list[str]:
    notes, limits = [], set()
    for scenario in scenarios:
        limits.add(scenario.backhaul)
        rule = scenario.satellite_rule
        notes += [
            f'Satellites: "{rule}": {_RULES[rule]} (region.satellites).',
            _INTERFERENCE[scenario.radio.interference],
        ]
        if scenario.region.neighbours_km:
            notes.append(
                f"The people within {scenario.region.neighbours_km:,.0f} km compete. Figures are the region's own; "
                "the gap, the bound, the computing and the messages are the whole problem's."
            )
        if flattery := flattery_of(scenario):
            notes.append(flattery)
        if (percent := scenario.weather.exceeded_percent) is not None:
            notes.append(f"Every cell has the rain that it exceeds for {percent:g}% of a year, all at once.")
        elif scenario.radio.frequency_ghz >= _RAINY_GHZ:
            notes.append("The sky is clear. At this frequency rain matters (weather.exceeded_percent).")
    return [*dict.fromkeys(notes), *_backhaul_notes(limits)]


def different_worlds(runs: Sequence[Run]) -> list[str]:
    """A sentence for each run whose world or scenario is not the first one's."""
    return [
        f"{run.path} and {runs[0].path} are runs of different worlds: they differ in {', '.join(differences[:6])}."
        for run in runs[1:]
        if (differences := world_differences(runs[0], run))
    ]


def notes_on(runs: Sequence[Run]) -> list[str]:
    notes = footnotes([run.summary for run in runs]) + scenario_notes(run.scenario for run in runs)
    for run in runs:
        summary = run.summary
        if summary["lowest_served_fraction"] and summary["jain"] < _LOW_JAIN:
            notes.append(
                f"{run.policy}: a Jain index this low means that a few users get far more than the rest, as under a "
                "nearly empty satellite. The geometric mean hardly feels them."
            )
        if changes := sum(change.slot < run.finished_slots for change in run.changes):
            times = counted(changes, "time")
            notes.append(f"{run.policy}: the scenario was changed {times} while it ran (changes.jsonl).")
        if run.kept_from:
            notes.append(f"{run.policy}: {run.what_is_gone}. Maps, distributions and delays show the later slots.")
        scenario = run.scenario
        if summary["run_gap"] is not None and scenario.handover_cost and not scenario.look_ahead_slots:
            notes.append("The gap over the run is loose without ground.look_ahead_slots, whose prices tighten it.")
        settings = run.settings
        if summary["missed_plans"]:
            notes += late_computing(scenario, settings)
        if scenario.radio.interference and not (run.staggered or settings.policy.places_beams):
            notes.append(f"{run.policy}: its beams are not staggered, so at light load they collide. A new run's are.")
        declared = settings.has_ground and settings.policy.places_beams and not settings.measured
        if declared and (summary["solve_s"] or 0) > max(2 * settings.controller_s, settings.lead_s):
            notes.append(
                f"{run.policy}: planning a slot took {summary['solve_s']:.0f} s here, but counts as "
                f"{settings.controller_s:g} s (compute.controller_beams_ms). This computer would miss its plans."
            )
    return list(dict.fromkeys(notes))
