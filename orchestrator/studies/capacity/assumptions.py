"""What an answer rests on, from what moves it most. Each sentence names the key that changes it."""

from ....sims.scenario.keys import Scenario
from ...engine.reach import flattery_of
from ...results.conditions import scenario_notes
from .load import Load, steady


def assumptions(scenario: Scenario, load: Load, contention: float) -> list[str]:
    demand, neighbours_km = scenario.demand, scenario.region.neighbours_km
    notes = [
        f"Each active user wants {demand.user_mbps:g} Mbit/s all the time (demand.user_mbps), and is satisfied with 99% "
        "of that. The users go about inversely with it.",
        f"One subscriber in {contention:g} is active (--contention). That is assumed, and not measured.",
        _spread(scenario, load),
    ]
    if neighbours_km:
        notes.append(
            f"The people within {neighbours_km:,.0f} km are active in the same share, and compete for the satellites "
            "(region.neighbours_km)."
        )
    notes += filter(None, [flattery_of(scenario)])
    notes += [note for note in scenario_notes([scenario]) if not note.startswith(("Satellites:", "The people within"))]
    notes.append(
        f'{len(load.full.elements):,} satellites have the radio "{scenario.radio.preset}", with {scenario.radio.beams} '
        "beams each. Presets are partly estimates. The uplink and a satellite's total power set no limit."
    )
    notes.append(
        "ground-market plans each slot, and every plan arrives. It seeks fairness, not the most satisfied users."
    )
    if demand.daily_amplitude:
        notes.append(
            f"The users are the day's mean. At the peak there are {1 + demand.daily_amplitude:g} times as many "
            "(demand.daily_amplitude), and the target is met over the day, not in that hour."
        )
    if load.full.scenario.demand.surge:
        notes.append("The users of surges that never end come on top (demand.surge).")
    if scenario.counting.rounding == "up":
        notes.append('Every cell with people has a user, however few are active (population.rounding = "up").')
    if ignored := left_out(scenario):
        notes.append(f"The search sets a steady load, so it leaves out {', '.join(ignored)}.")
    return list(dict.fromkeys(notes))


def _spread(scenario: Scenario, load: Load) -> str:
    if load.from_users:
        return f"Users are spread as the {load.people:,.0f} in population.file are, and demand.factor scales them."
    source = "population.file" if scenario.population.file else "an estimate from GeoNames (population.file)"
    return f"Users are spread as the {load.people:,.0f} people are, in cities too, by {source}."


def left_out(scenario: Scenario) -> list[str]:
    """The keys that are set, and that the search does not follow."""
    kept = steady(scenario)
    keys = [
        f"demand.{key}"
        for key in ("factor", "drift", "fixed", "file")
        if vars(scenario.demand)[key] != vars(kept.demand)[key]
    ]
    keys += ["surges that begin or end"] * (kept.demand.surge != scenario.demand.surge)
    return keys + ["events that begin or end"] * (kept.event != scenario.event)
