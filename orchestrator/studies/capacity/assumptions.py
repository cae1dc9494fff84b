"""What an answer rests on, from what moves it most. Each sentence names the key that changes it."""

from ....sims.scenario.keys import Scenario
from ...engine.reach import flattery_of
from .load import Load, steady


def assumptions(scenario: Scenario, load: Load, contention: float) -> list[str]:
    demand, neighbours_km = scenario.demand, scenario.region.neighbours_km
    notes = [
        f"Each active user wants {demand.user_mbps:g} Mbit/s all the time (demand.user_mbps), and is satisfied with "
        "99% of that. The users go about inversely with it.",
        f"One subscriber in {contention:g} is active (--contention). That is assumed, and not measured.",
        _spread(scenario, load),
    ]
    if neighbours_km:
        notes.append(
            f"The people within {neighbours_km:,.0f} km are active in the same share, and compete for the satellites "
            "(region.neighbours_km)."
        )
    notes += filter(None, [flattery_of(scenario)])
    notes.append(_backhaul(scenario, load))
    if not scenario.radio.interference:
        notes.append("Interference is not counted (radio.interference), so a real radio would deliver less.")
    if (percent := scenario.weather.exceeded_percent) is None:
        notes.append("The sky is clear (weather.exceeded_percent).")
    else:
        notes.append(f"Every cell has the rain that it exceeds for {percent:g}% of a year, all day.")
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
    return notes


def _backhaul(scenario: Scenario, load: Load) -> str:
    if not scenario.backhaul.is_on:
        return (
            "Backhaul is not counted: any amount of traffic can reach a satellite (backhaul.feeder_gbps, "
            ".gateway_gbps and .laser_gbps). With few gateways, far less can."
        )
    names = load.full.gateways.name
    sites = f"{len(names):,} gateways" if len(names) != 1 else f"one gateway, {names[0]}"
    limits = ", ".join(f"{key} = {value:g}" for key, value in scenario.backhaul.model_dump(exclude_none=True).items())
    return f"All traffic, the neighbours' too, comes from {sites} (network.gateway), within backhaul's {limits}."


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
