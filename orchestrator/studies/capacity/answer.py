"""The answer, in figures and in words."""

import dataclasses
import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

import numpy as np

from ....sims.scenario.keys import Scenario
from .assumptions import assumptions
from .binding import Limit, Shortfall, shortfall_of
from .instants import Coverage
from .limits import LIMITS
from .load import Load
from .search import CONFIDENCE, FEWEST_TRIALS, PRECISION, Finding
from .trial import Trial

Status = Literal["found", "never_fills", "too_few", "coverage_gaps", "unreached"]

_NEAR = 1.3
"""The trials within this factor of the answer say what binds."""
_TRAFFIC_WIDTH = 0.05
"""In the logarithm of the users. Trials this near to the answer give its traffic."""


@dataclass(frozen=True)
class Question:
    satisfied: float = 0.95
    instants: int | None = None
    """None leaves it to the search."""
    contention: float = 20.0


@dataclass(frozen=True)
class Capacity:
    """What `fairbeam.capacity` found. docs/study.md says what each field means."""

    status: Status
    sentence: str
    users: int
    users_low: int
    users_high: int
    interval: str
    active_fraction: float
    keys: dict[str, float]
    satisfied: float
    contention: float
    subscribers: int
    demand_bps: float
    carried_bps: float
    covered_fraction: float
    instants: int
    limits: list[Limit]
    assumptions: list[str]
    trials: list[dict[str, float]]
    path: Path

    @property
    def summary(self) -> dict[str, Any]:
        """As in capacity.json."""
        return {name: value for name, value in dataclasses.asdict(self).items() if name != "path"}


def answer_of(
    scenario: Scenario, question: Question, load: Load, coverage: Coverage, finding: Finding | None, out: Path
) -> tuple[Capacity, Shortfall]:
    """There is no finding where coverage alone misses the target."""
    low, nominal, high = (min(math.floor(own), load.most_users) for own in finding.bounds) if finding else (0, 0, 0)
    trials, users = finding.trials if finding else [], load.count(nominal)
    if finding is None:
        status = "coverage_gaps" if coverage.share else "unreached"
    else:
        status = "too_few" if not nominal else "never_fills" if nominal == load.most_users else "found"
    shortfall = shortfall_of(load.full, coverage, _telling(trials, max(nominal, 1)) if status != "never_fills" else [])
    instants = len({trial.probe.slot for trial in trials}) or len(coverage.slots)
    demand_bps = users * scenario.rules.user_bps
    capacity = Capacity(
        status=status,
        sentence=_sentence(status, scenario, question, load, coverage, users),
        users=users,
        users_low=load.count(low),
        users_high=load.count(high),
        interval=_interval(finding, instants) if finding and status == "found" else "",
        active_fraction=load.fraction(nominal),
        keys=load.keys(nominal) if nominal else {},
        satisfied=question.satisfied,
        contention=question.contention,
        subscribers=round(users * question.contention),
        demand_bps=demand_bps,
        carried_bps=users * coverage.share * _mean_bps(trials, nominal) if users else 0.0,
        covered_fraction=coverage.share,
        instants=instants,
        limits=shortfall.limits,
        assumptions=assumptions(scenario, load, question.contention),
        trials=[_row(trial, scenario) for trial in trials],
        path=out,
    )
    if capacity.subscribers > load.people and status == "found" and not load.from_users:
        sentence = f"{capacity.sentence} At this contention ratio, that is more subscribers than it has people."
        capacity = dataclasses.replace(capacity, sentence=sentence)
    return capacity, shortfall


def _telling(trials: list[Trial], users: int) -> list[Trial]:
    """Those near the answer, and as far as the nearest that left a user with a satellite unsatisfied."""
    distance = [abs(math.log(trial.probe.users / users)) for trial in trials]
    short = [own for own, trial in zip(distance, trials, strict=True) if trial.satisfied_users < trial.covered_users]
    reach = max(math.log(_NEAR), min(short, default=0))
    return [trial for own, trial in zip(distance, trials, strict=True) if own <= reach]


def _mean_bps(trials: list[Trial], users: int) -> float:
    """What a user with a satellite gets at a load."""
    distance = np.log([trial.probe.users / users for trial in trials]) / _TRAFFIC_WIDTH
    weight = np.exp(((distance**2).min() - distance**2) / 2)
    covered = weight @ [trial.covered_users for trial in trials]
    return float(weight @ [trial.carried_bps for trial in trials] / covered) if covered else 0.0


def _row(trial: Trial, scenario: Scenario) -> dict[str, float]:
    return {
        "time_s": trial.probe.slot * scenario.slot_s,
        "users": trial.baseline_users,
        "satisfied_fraction": trial.satisfied_users / max(int(trial.users.sum()), 1),
        "carried_bps": trial.carried_bps,
    }


def _sentence(
    status: Status, scenario: Scenario, question: Question, load: Load, coverage: Coverage, users: int
) -> str:
    country = scenario.region.country or scenario.region.name or "the region"
    name = country if isinstance(country, str) else " and ".join(country)
    target = f"{100 * question.satisfied:g}% of them getting {scenario.demand.user_mbps:g} Mbit/s"
    fewest = load.count(1)
    sentence = {
        "found": f"{name} can have about {users:,} active users, with {target}.",
        "never_fills": f"{name} never fills: all {users:,} can be active at once, with at least {target}.",
        "too_few": f"{name} can have no active users with {target}: the target is missed even with {fewest:,}.",
        "coverage_gaps": f"{name} can have no active users with {target}: on average only "
        f"{math.floor(coverage.share * 1000) / 10:g}% of its people have a satellite. Lower --satisfied.",
        "unreached": f"No satellite reaches {name}: it has no usable link at any of {len(coverage.slots):,} instants "
        "of a day. Check the constellation, its min_elevation_deg, radio.gso_avoidance_deg and the link budget."
        + " A satellite with no path to a gateway has no links."
        * scenario.backhaul.is_on,
    }[status]
    return sentence[0].upper() + sentence[1:]


def _interval(finding: Finding, instants: int) -> str:
    low, users, high = finding.bounds
    meaning = (
        f"A {CONFIDENCE:.0%} interval for the load at which the day's mean share meets the target, from {instants:,} "
        "instants. It covers their sampling and the fit, and none of the assumptions."
    )
    if instants < FEWEST_TRIALS:
        return f"{meaning} So few instants do not stand for a day, and it holds for them only. Raise --instants."
    if max(users - low, high - users) > max(PRECISION * users, 1):
        return f"{meaning} More --instants with the same --out narrow it."
    return meaning


def figure_rows(capacity: Capacity) -> list[list[str]]:
    """For the terminal and the report. There are none if no user can be had."""
    rows = [
        ["Active users", f"{capacity.users:,}"],
        [f"{CONFIDENCE:.0%} interval", f"{capacity.users_low:,} to {capacity.users_high:,}"],
        [f"Subscribers at {capacity.contention:g}:1", f"{capacity.subscribers:,}"],
        ["Traffic carried, Gbit/s", f"{capacity.carried_bps / 1e9:,.2f}"],
        *([key, f"{value:.4g}"] for key, value in capacity.keys.items()),
    ]
    return rows if capacity.users else []


def limit_lines(capacity: Capacity) -> list[str]:
    """Those that hold 1% of the unsatisfied users or more."""
    lines = []
    for limit in (limit for limit in capacity.limits if limit.share >= 0.01):
        sites = f" ({', '.join(limit.gateways)})" if limit.gateways else ""
        lines.append(
            f"{limit.share:.0%} {limit.kind}: {LIMITS[limit.kind]}{sites}. Most are {'; '.join(limit.places)}."
        )
    return lines
