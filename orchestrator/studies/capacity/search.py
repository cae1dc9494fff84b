"""Which trials to make. Each batch follows from the figures of those before it, and never from who ran them or when."""

import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from .curve import Curve, Shares, fit_curve
from .trial import Probe, Trial

Measure = Callable[[Sequence[Probe]], list[Trial]]

CONFIDENCE = 0.9
PRECISION = 0.1
"""Unless the instants are given, more are tried until both ends of the interval are this close to the answer."""
FEWEST_TRIALS = 8
_MOST_ROUNDS = 3
"""Times the trials that were planned."""
_SCOUTING_INSTANTS, _SCOUTING_STEP, _SCOUTING_RATIO = 3, 2.5, 1.3
_STRIDE = 2
"""No load is tried beyond this factor of those before it."""
_FIRST_BATCH = (0.65, 0.75, 0.85, 0.95)
"""Of the guess, which is mostly high: it knows neither interference, nor holders, nor the day's bad instants."""
_QUANTILES = (0.3, 0.7, 0.97, 0.9995)
"""Of the crossing, where a batch is tried. They lean upwards, because a trial that satisfies everyone tells little."""


@dataclass(frozen=True)
class Goal:
    satisfied: float
    """Of the users who have a satellite."""
    first_users: int
    most_users: int
    slots: Sequence[int]
    """The instants, in the order in which to try them. After the last they are tried again, at other loads."""
    trials: int
    to_precision: bool


@dataclass(frozen=True)
class Finding:
    trials: list[Trial]
    curve: Curve

    @property
    def bounds(self) -> tuple[float, float, float]:
        """In users: the interval's low end, the answer, and the high end. They may lie beyond the possible."""
        low, users, high = (self.curve.crossing(0.5 + side * CONFIDENCE / 2) for side in (-1, 0, 1))
        return math.exp(low), math.exp(users), math.exp(high)


def first_guess(goal: Goal, measure: Measure) -> int:
    """Bisect with trials that have no interference and no settling. Their median ignores one bad instant."""
    met, missed, users = 0, math.inf, min(max(goal.first_users, 1), goal.most_users)
    while True:
        trials = measure([Probe(slot, users, scouting=True) for slot in goal.slots[:_SCOUTING_INSTANTS]])
        if np.median([trial.satisfied_users - goal.satisfied * trial.covered_users for trial in trials]) >= 0:
            met = users
        else:
            missed = users
        if met == goal.most_users or missed <= max(met * _SCOUTING_RATIO, met + 1):
            return max(round(math.sqrt(met * min(missed, goal.most_users))), 1)
        if missed == math.inf:
            users = min(round(met * _SCOUTING_STEP), goal.most_users)
        else:
            users = max(round(math.sqrt(met * missed) if met else missed / _SCOUTING_STEP), met + 1)


def search(goal: Goal, guess: int, measure: Measure) -> Finding:
    slots, trials = itertools.cycle(goal.slots), list[Trial]()
    loads = [guess * (1 if guess == goal.most_users else share) for share in _FIRST_BATCH]
    while True:
        trials += measure([Probe(next(slots), min(max(round(users), 1), goal.most_users)) for users in loads])
        curve = fit_curve(_shares(trials), goal.satisfied, math.log(guess), -2, math.log(goal.most_users) + 2)
        finding = Finding(trials, curve)
        if _is_enough(goal, finding):
            return finding
        count = len(_QUANTILES) * max(len(trials) // 16, 1)  # a long search can keep a cluster busy
        count = min(count, goal.trials - len(trials)) if len(trials) < goal.trials else count
        loads = _next_loads(finding, count)


def _next_loads(finding: Finding, count: int) -> list[float]:
    """A curve that is known on one side only says little of the other, so it is followed in limited strides."""
    tried = [trial.probe.users for trial in finding.trials]
    quantiles = itertools.islice(itertools.cycle(_QUANTILES), count)
    loads = np.exp([finding.curve.crossing(quantile) for quantile in quantiles])
    return loads.clip(min(tried) / _STRIDE, max(tried) * _STRIDE).tolist()


def _shares(trials: Sequence[Trial]) -> Shares:
    """An instant weighs as its users do, of whom a daily cycle or a gap in coverage may leave few."""
    load, covered, satisfied = np.array(
        [(trial.probe.users, trial.covered_users, trial.satisfied_users) for trial in trials], float
    ).T
    weight = covered / np.array([trial.baseline_users for trial in trials])
    return Shares(np.log(load), satisfied / covered.clip(1), weight / (weight.mean() or 1))


def _is_enough(goal: Goal, finding: Finding) -> bool:
    (low, users, high), count = finding.bounds, len(finding.trials)
    if count >= _MOST_ROUNDS * goal.trials or (count >= FEWEST_TRIALS and (high < 1 or low > goal.most_users)):
        return True
    if count < goal.trials:
        return False
    if goal.to_precision:
        return users - low <= max(PRECISION * users, 1) and high - users <= max(PRECISION * users, 1)
    loads = [trial.probe.users for trial in finding.trials]
    return min(loads) <= min(max(users, 1), goal.most_users) <= max(loads) and high <= 2 * low
