"""Prices for a rolling window of slots, by L-BFGS on the smoothed dual of `paths.py`.

A satellite's prices in neighbouring slots are so tightly coupled that Newton steps on the diagonal diverge. The
diagonal only scales the variables. A slot's prices are kept as the window moves, so each is refined many times.
"""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ....sims.arrays import Floats, offsets
from ....sims.slot import Links, Rules
from .paths import Buyers, SlotLinks, Trace, backward, foresee, forward
from .state import WindowState

_COLD = ((0.3, 12), (0.08, 20), (0.03, 40))
"""Temperatures, with the most passes at each, for a window with no prices yet."""
_WARM = ((0.03, 12),)
_SHARPEST = 200
"""A change of satellite may cost this many temperatures before the weights of paths underflow."""


@dataclass
class _Slot:
    links: Links
    stage: SlotLinks
    trace: Trace
    prices: Floats
    """[satellites] NaN until there is a guess."""


class Window:
    def __init__(self, rules: Rules, state: WindowState | None = None) -> None:
        """It keeps `state` up to date, and all else that it holds can be worked out again."""
        self._rules, self._state = rules, state or WindowState()
        self._slots: dict[int, _Slot] = {}
        self._failed: set[int] = set()
        log_wanted = math.log(rules.user_bps * rules.frames)
        self._buyers = Buyers(np.ones(0), np.zeros(0), log_wanted, float(rules.most), math.log(rules.most))

    def _keep_prices(self) -> None:
        self._state.prices = {slot: _by_id(own) for slot, own in self._slots.items()}

    def move(self, first: int, ahead: Sequence[Links], failed: Collection[int]) -> None:
        """Cover the slots from `first` on, whose links are `ahead`. Failed satellites are taken to stay down."""
        earlier = self._state.prices
        old, same, self._slots, self._failed = self._slots, self._failed == set(failed), {}, set(failed)
        for slot, links in enumerate(ahead, first):
            if same and slot in old and (slot == first or slot - 1 in old):
                self._slots[slot] = old[slot]
                continue
            links = links.without(failed)
            known = earlier.get(slot, {})
            prices = np.array([known.get(name, np.nan) for name in links.satellites.tolist()])
            trace = Trace(*np.empty((3, len(links)), np.float32))
            self._slots[slot] = _Slot(links, _stage_of(links, self._slots.get(slot - 1)), trace, prices)
        self._keep_prices()

    def clear(self, users: Floats, credit: Floats, bit_prices: Mapping[int, float] | None = None) -> None:
        """Find the prices at which the cells' paths fit the budgets.

        users: [all cells] all positive, and taken to last. credit: [links of the first slot] What a user gains by
        having had the link before, from 0 to `rules.change_cost`. bit_prices: by satellite, and taken to last too; one
        that is not among them has their median.
        """
        self._buyers = self._buyers._replace(users=users, log_users=np.log(users))
        slots = list(self._slots.values())
        if not any(len(slot.links) for slot in slots):
            return
        unpriced = sum(bool(np.isnan(slot.prices).all()) for slot in slots if len(slot.links))
        for slot, last in zip(slots, [None, *slots], strict=False):
            slot.stage = slot.stage._replace(cost=self._costs(slot.links, bit_prices))
            self._guess(slot, last)
        for temperature, passes in _COLD if 2 * unpriced > len(slots) else _WARM:
            self._descend(slots, credit, max(temperature, self._rules.change_cost / _SHARPEST), passes)
        self._keep_prices()

    def prices(self, slot: int) -> dict[int, float]:
        return _by_id(self._slots[slot])

    def foresight(self, slot: int) -> Floats:
        """[links of that slot] What a user gains in the later slots by being on each, along the cell's best path."""
        last = max(self._slots)
        gains = np.zeros(len(self._slots[last].links))
        for later in range(last, slot, -1):
            own, earlier = self._slots[later], np.zeros(len(self._slots[later - 1].links))
            foresee(own.stage, self._buyers, own.prices, gains, self._rules.change_cost, earlier)
            gains = earlier
        return gains

    def _costs(self, links: Links, bit_prices: Mapping[int, float] | None) -> Floats:
        if not bit_prices:
            return np.zeros(0)
        usual = float(np.median(list(bit_prices.values())))
        own = np.array([bit_prices.get(name, usual) for name in links.satellites.tolist()])
        return own[links.satellite] * links.rate_bps / self._rules.frames

    def _guess(self, slot: _Slot, last: _Slot | None) -> None:
        """A satellite keeps its price of the slot before, or else earns an even share of its cells' money."""
        if not np.isnan(slot.prices).any():
            return
        links, known = slot.links, _by_id(last) if last else {}
        money = (self._buyers.users[links.cells] / np.diff(links.start))[links.cell]
        even = np.bincount(links.satellite, money) / self._rules.budget
        guess = np.array([known.get(name, even[s]) for s, name in enumerate(links.satellites.tolist())])
        slot.prices = np.where(np.isnan(slot.prices), guess, slot.prices)

    def _descend(self, slots: list[_Slot], credit: Floats, temperature: float, passes: int) -> None:
        from scipy.optimize import minimize  # slow to load, and most runs never look ahead

        users, cuts = self._buyers.users, offsets(np.array([len(slot.prices) for slot in slots]))[1:-1]
        lowest, highest = 1e-6 * users.min() / self._rules.most, 50 * users.max()
        origin = np.concatenate([slot.prices for slot in slots]).clip(lowest, highest)
        at_origin, gradient, slope = self._dual(slots, np.split(origin, cuts), credit, temperature)
        # A satellite that nobody wants has no slope, so its step is held to about its price.
        slope += (np.abs(gradient) + 1e-3 * self._rules.budget) / (origin + 0.01 * origin.mean())
        # L-BFGS begins with a step of length 1, which these units make the Newton step of the diagonal.
        size = max(float((gradient**2 / slope).sum()), 1e-30)
        unit = np.sqrt(size / slope)

        def scaled(step: Floats) -> tuple[float, Floats]:
            if not step.any():
                return 0.0, gradient * unit / size
            prices = (origin + step * unit).clip(lowest, highest)
            dual, rise, _ = self._dual(slots, np.split(prices, cuts), credit, temperature)
            return (dual - at_origin) / size, rise * unit / size

        bounds = np.stack([lowest - origin, highest - origin], axis=1) / unit[:, None]
        options = {"maxfun": passes, "maxls": 8, "maxcor": 20, "ftol": 1e-4}
        step = minimize(scaled, np.zeros(len(origin)), jac=True, method="L-BFGS-B", bounds=bounds, options=options).x
        for slot, prices in zip(slots, np.split((origin + step * unit).clip(lowest, highest), cuts), strict=True):
            slot.prices = prices

    def _dual(
        self, slots: list[_Slot], prices: list[Floats], credit: Floats, temperature: float
    ) -> tuple[float, Floats, Floats]:
        """The dual, its gradient and the diagonal of its Hessian, with the slots' satellites end to end."""
        cost, budget = self._rules.change_cost, self._rules.budget
        # The credits stand in for a slot before the first, which has the same links.
        stages = [slots[0].stage._replace(before=np.arange(len(credit), dtype=np.int32))]
        stages += [slot.stage for slot in slots[1:]]
        dual, chance = 0.0, np.exp((credit - cost) / temperature) * (credit > 0)
        for stage, slot, own in zip(stages, slots, prices, strict=True):
            surplus, chance = forward(stage, self._buyers, own, chance, cost, temperature, slot.trace)
            dual += surplus + budget * own.sum()
        stays, parts = np.zeros(len(slots[-1].links)), []
        for n in reversed(range(len(slots))):
            earlier = np.zeros(len(slots[max(n - 1, 0)].links))
            parts.append(backward(stages[n], self._buyers, slots[n].trace, stays, earlier, temperature, len(prices[n])))
            stays = earlier
        demand, slope = (np.concatenate(part[::-1]) for part in zip(*parts, strict=True))
        return dual, budget - demand, slope


def _by_id(slot: _Slot) -> dict[int, float]:
    return dict(zip(slot.links.satellites.tolist(), slot.prices.tolist(), strict=True))


def _stage_of(links: Links, last: _Slot | None) -> SlotLinks:
    before = np.full(len(links), -1) if last is None else last.links.find_all(links)
    return SlotLinks(
        start=links.start.astype(np.int64),
        cells=links.cells.astype(np.int32),
        satellite=links.satellite,
        log_rate=np.log(links.rate_bps).astype(np.float32),
        before=before.astype(np.int32),
        cost=np.zeros(0),
    )
