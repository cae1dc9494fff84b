"""Whether the computing that `[compute]` declares fits the lead time. It is known before a run."""

import math

from ...agents.base import SOON_S, Settings
from ...agents.protocols.ticks import SETTLING_TICKS
from ...sims.scenario.keys import Scenario

_MATCHING_STEPS = 3
"""A satellite tells what it holds, waits for its peers to do so, and decides."""


def late_computing(scenario: Scenario, settings: Settings, delay_s: float = 0.0) -> list[str]:
    """A warning for the controller and one for the satellites, if they need it.

    `delay_s` is the longest that a message takes between the controller and a satellite.
    """
    found = [_of_controller(scenario, settings, delay_s) if settings.has_ground else None, _of_satellites(settings)]
    return [f"{settings.policy.name}: {warning}" for warning in found if warning]


def _of_controller(scenario: Scenario, settings: Settings, delay_s: float) -> str | None:
    compute, lead_s, each_s = scenario.compute, settings.lead_s, settings.controller_s
    terms_ms = {
        "compute.controller_ms": compute.controller_ms,
        "compute.controller_beams_ms": compute.controller_beams_ms * settings.policy.places_beams,
        "compute.controller_ahead_ms": compute.controller_ahead_ms * settings.look_ahead_slots,
        "ground.look_ahead_slots": compute.controller_ahead_ms * settings.look_ahead_slots,
    }
    keys, what = [key for key, ms in terms_ms.items() if ms], f"the controller's declared {_ms(each_s)} for a slot"
    if settings.measured:  # the true time counts, but the wait for reports still goes by the declared one
        effect = "it plans without waiting for the satellites' reports"
        return _warning(what, effect, keys, each_s, settings) if each_s >= lead_s else None
    slots = min(settings.horizon_slots, scenario.slots)  # the first plan solves them all, and later ones catch up
    needed_s = slots * each_s
    if needed_s < lead_s - SOON_S:
        reports_s = min(delay_s, (lead_s - each_s) / 2)
        if reports_s + needed_s + delay_s <= lead_s or 2 * delay_s > lead_s:  # in time, or late with no computing too
            return None
        what, needed_s = f"{what}, with {_ms(delay_s)} each way for messages,", needed_s + 2 * delay_s
    effect = "its plans will be missed"
    if slots > 1:
        what, keys = f"the first plan's {slots} slots, at {what.rstrip(',')},", [*keys, "ground.horizon_slots"]
        effect = "its first plans will be missed" if each_s < settings.slot_s else effect
    return _warning(what, effect, keys, needed_s, settings)


def _of_satellites(settings: Settings) -> str | None:
    step_s, lead_s, keys = settings.satellite_s, settings.lead_s, ["compute.satellite_ms"]
    what = f"a satellite's declared {_ms(step_s)} for a step"
    if settings.policy.chooses_by in ("prices", "interference") and not settings.has_ground:
        return _of_bidders(settings)
    steps = 1 if settings.has_ground or settings.policy.plugin else _MATCHING_STEPS
    if settings.measured or steps * step_s <= lead_s:
        return None
    what = what if steps == 1 else f"{steps} steps, at {what},"
    return _warning(what, "its plans will be missed", keys, steps * step_s, settings)


def _of_bidders(settings: Settings) -> str | None:
    """Their time is cut into ticks. The last step must leave one for a price, and steps that are longer than a tick
    must fit three times into the settling ticks: to fix a price, to wait for the rivals' own, and to decide.
    """
    ticks, step_s = settings.rounds + SETTLING_TICKS, settings.satellite_s
    last_step_s, tick_s = step_s + settings.satellite_beams_s, settings.lead_s / ticks
    step, last_step = math.ceil(step_s / tick_s), math.ceil(last_step_s / tick_s)
    keys = ["compute.satellite_ms", *["compute.satellite_beams_ms"] * bool(settings.satellite_beams_s)]
    if last_step >= ticks:
        what, needed_s = f"a satellite's declared {_ms(last_step_s)} for its last step", last_step_s
        return _warning(f"{what}, after a round of prices,", "its plans will be missed", keys, needed_s, settings)
    if not settings.measured and step > 1 and 2 * step + last_step > SETTLING_TICKS:
        what = f"the rounds, at a satellite's declared {_ms(step_s)} for a step and {_ms(last_step_s)} for its last,"
        return _warning(what, "its plans are likely to be missed", [*keys, "onboard.rounds"], step_s * ticks, settings)
    return None


def _warning(what: str, effect: str, keys: list[str], needed_s: float, settings: Settings) -> str:
    longer = "network.lead_s" if needed_s < settings.slot_s else "slot_s and network.lead_s"
    return (
        f"{what} cannot fit the lead time of {_ms(settings.lead_s)}, so {effect}. "
        f"Raise {longer}, or lower {' or '.join(keys)}."
    )


def _ms(seconds: float) -> str:
    return f"{round(seconds * 1000, 1):,.10g} ms"
