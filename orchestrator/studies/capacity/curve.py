"""A falling curve through noisy trials, and where it meets the target.

With x the logarithm of the users, the mean satisfied share is taken to be

    p(x) = expit(logit(target) - slope (x - crossing)).

The shares are fitted by quasi-binomial likelihood. With D the deviance of n trials, integrating the unknown dispersion
out leaves (D + m d)^(-(n + m) / 2), where the prior counts as m trials of deviance d. The slope is summed out on a
grid. So a noisy curve gets a regression's interval, and a clean step gets a bisection's.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit, log_expit, logit, xlogy

from ....sims.arrays import Floats

_SLOPES = np.geomspace(1, 2000, 48)
"""From a share that falls over decades of load to a step."""
_USUAL_SLOPE, _SLOPE_SPREAD = 20, 1.5
"""Of a log-normal prior. A load that satisfies nearly everyone satisfies few when it is doubled."""
_PRIOR_TRIALS, _PRIOR_DEVIANCE = 2, 0.1
"""More widens the interval of a clean step. Less trusts a few lucky instants."""
_GUESS_SCALE = 0.4
"""Of the Cauchy prior around the first guess, in x."""
_LEAST_WINDOW = 0.7
"""In x. Trials farther from the crossing fade out, since a real curve is logistic only locally."""


@dataclass(frozen=True)
class Shares:
    """[trials]"""

    log_users: Floats
    satisfied: Floats
    weight: Floats
    """About 1."""


@dataclass(frozen=True)
class Curve:
    target: float
    slope: float
    """The likeliest."""
    crossings: Floats
    """Ascending values of x."""
    below: Floats
    """[crossings] The probability that the true one is lower."""

    def crossing(self, quantile: float = 0.5) -> float:
        return float(np.interp(quantile, self.below, self.crossings))

    def satisfied(self, log_users: Floats) -> Floats:
        return expit(logit(self.target) - self.slope * (log_users - self.crossing()))


def fit_curve(shares: Shares, target: float, guess: float, lowest: float, highest: float) -> Curve:
    """The crossing is sought from `lowest` to `highest`. Those two and `guess` are values of x."""
    crossings = np.union1d(np.linspace(lowest, highest, 1000), shares.log_users)
    distance = np.abs(shares.log_users - _fit(shares, target, guess, crossings).crossing())
    window = max(_LEAST_WINDOW, 2 * float(np.median(distance)))
    near = Shares(shares.log_users, shares.satisfied, shares.weight / (1 + (distance / window) ** 6))
    coarse = _fit(near, target, guess, crossings)
    finer = np.linspace(coarse.crossing(0.005), coarse.crossing(0.995), 400)
    return _fit(near, target, guess, np.union1d(crossings, finer))


def _fit(shares: Shares, target: float, guess: float, crossings: Floats) -> Curve:
    deviance = np.zeros((len(_SLOPES), len(crossings)))
    for x, met, weight in zip(shares.log_users, shares.satisfied, shares.weight, strict=True):
        odds, missed = logit(target) - _SLOPES[:, None] * (x - crossings), 1 - met
        deviance += 2 * weight * (xlogy(met, met) + xlogy(missed, missed) - log_expit(odds) + missed * odds)
    log_density = -(shares.weight.sum() + _PRIOR_TRIALS) / 2 * np.log(deviance + _PRIOR_TRIALS * _PRIOR_DEVIANCE)
    log_density -= (np.log(_SLOPES[:, None] / _USUAL_SLOPE) / _SLOPE_SPREAD) ** 2 / 2
    log_density -= np.log1p(((crossings - guess) / _GUESS_SCALE) ** 2)
    mass = np.exp(log_density - log_density.max()) * np.gradient(crossings)
    of_crossing = mass.sum(axis=0) / mass.sum()
    return Curve(target, float(_SLOPES[mass.sum(axis=1).argmax()]), crossings, np.cumsum(of_crossing) - of_crossing / 2)
