"""The users who are really active in each slot."""

from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

import numpy as np

from ..arrays import Bools, Floats, Ints, locate
from ..errors import MAX_SLOTS, MAX_USERS, InputError
from ..files.table import LATITUDE, LONGITUDE, USERS, Table, read_table
from ..files.titled_units import COUNT
from ..files.values import h3_index
from ..scenario.changes import Timeline
from ..scenario.keys import Demand, Scenario, Surge
from ..sky import earth
from .cells import Cells, Tiling, cells_at
from .rounding import rounded_in_sum

_DRIFT_MEMORY = 0.98
"""The share of the drift's logarithm that is carried into the next slot. Below 1, long runs stay near the baseline."""


@dataclass(frozen=True)
class DemandTable:
    """Users that replace the model's for some cells and slots, sorted by slot."""

    slot: Ints
    cell: Ints
    users: Ints


class LiveDemand:
    """Baseline x factor x daily cycle x drift x surges, in whole users; then the table, then `fixed`."""

    def __init__(self, timeline: Timeline, start: datetime, cells: Cells, table: DemandTable | None, own: int) -> None:
        """The first `own` cells are the region's."""
        self._own = own
        self._timeline, self._start, self._cells, self._table = timeline, start, cells, table
        self._drift, self._drift_slot = np.zeros(len(cells)), -1

    def _drift_in(self, slot: int) -> Floats:
        """It builds up over the slots that have one, and is gone in a slot that has none."""
        if slot < self._drift_slot:
            self._drift, self._drift_slot = np.zeros(len(self._cells)), -1
        for step in range(self._drift_slot + 1, slot + 1):
            scenario = self._timeline.at(step)
            if scenario.demand.drift:
                noise = np.random.default_rng([scenario.seed, step]).standard_normal(len(self._cells))
                self._drift = _DRIFT_MEMORY * self._drift + scenario.demand.drift * noise
            else:
                self._drift.fill(0)
        self._drift_slot = slot
        return self._drift

    def users(self, slot: int) -> Ints:
        """[cells]"""
        scenario, drift = self._timeline.at(slot), self._drift_in(slot)
        cells, keys, time_s = self._cells, scenario.demand, slot * scenario.slot_s
        if keys.factor == 1 and not (keys.daily_amplitude or keys.drift or keys.surge or keys.fixed or self._table):
            return cells.users
        hour = (self._start.timestamp() + time_s) / 3600 % 24 + cells.lon_deg / 15
        factor = keys.factor * (1 + keys.daily_amplitude * np.cos(2 * np.pi * (hour - keys.peak_hour) / 24))
        factor *= np.exp(drift)
        for surge in keys.surge:
            if surge.covers(time_s):
                factor[surged(cells, surge)] *= surge.factor
        users = self._whole(np.minimum(cells.users * factor, MAX_USERS), scenario)
        if self._table:
            rows = slice(*np.searchsorted(self._table.slot, [slot, slot + 1]))
            users[self._table.cell[rows]] = self._table.users[rows]
        users[[fixed.cell for fixed in keys.fixed]] = [fixed.users for fixed in keys.fixed]
        return users

    def _whole(self, users: Floats, scenario: Scenario) -> Ints:
        if scenario.counting.rounding == "up":
            return np.maximum(np.round(users), 1).astype(np.int64)
        return np.concatenate([rounded_in_sum(part, scenario.seed) for part in np.split(users, [self._own])])


def surged(cells: Cells, surge: Surge) -> Bools:
    """[cells] True where the cell's centre lies within the surge."""
    centre = earth.zenith(np.array(surge.lat_deg), np.array(surge.lon_deg))
    return earth.arc_m(earth.zenith(cells.lat_deg, cells.lon_deg), centre) <= surge.radius_km * 1000


def check_demand(keys: Demand, own: Cells, everyone: Cells) -> None:
    for number, surge in enumerate(keys.surge):
        if not surged(everyone, surge).any():
            raise InputError(f"demand.surge.{number}: it reaches no cell's centre. Move it, or raise radius_km.")
    seen: dict[int, int] = {}
    for number, fixed in enumerate(keys.fixed):
        if fixed.cell >= len(own):
            raise InputError(
                f"demand.fixed.{number}: there is no cell {fixed.cell}. Use 0 to {len(own) - 1}, as in a run's "
                "cells.parquet."
            )
        if seen.setdefault(fixed.cell, number) != number:
            raise InputError(f"demand.fixed.{number}: cell {fixed.cell} is in entry {seen[fixed.cell]} too. Keep one.")


def read_demand(path: Path, tiling: Tiling, cells: Cells) -> DemandTable:
    """Rows of slot, users, and either a cell or a position. Positions in one cell add up."""
    table = read_table(
        path,
        {"slot": ("slot_index", "time_slot", "step"), "users": USERS},
        {"cell": ("cell_id", "h3", "h3_index"), "latitude": LATITUDE, "longitude": LONGITUDE},
        {"users": COUNT},
    )
    slot, users = table.whole_numbers("slot", 0, MAX_SLOTS), table.numbers("users", 0, MAX_USERS)
    cell = _cells_of(table, tiling, cells)
    for row in np.flatnonzero(cell < 0)[:1].tolist():
        raise InputError(
            f"{table.place(row)}: no cell with people is there. Use the numbers or positions in a run's cells.parquet, "
            "or add the place to population.file."
        )
    pairs, first, index = np.unique(slot * len(cells) + cell, return_index=True, return_inverse=True)
    if "cell" in table and len(pairs) < len(table):
        row = int(np.flatnonzero(first[index] != np.arange(len(table)))[0])
        earlier = int(first[index[row]])
        raise InputError(f"{table.place(row)}: that cell and slot are at {table.place(earlier)} too. Keep one.")
    return DemandTable(*np.divmod(pairs, len(cells)), np.ceil(np.bincount(index, users) - 1e-9).astype(np.int64))


def _cells_of(table: Table, tiling: Tiling, cells: Cells) -> Ints:
    if "cell" in table:
        if h3_index(table.text("cell")[0]) is not None:
            return locate(cells.key, table.hexagons("cell"))
        return table.whole_numbers("cell", 0, len(cells) - 1)
    if "latitude" not in table or "longitude" not in table:
        raise InputError(f'{table.path}: it does not say where. Add a column "cell", or "latitude" and "longitude".')
    return cells_at(tiling, cells, table.numbers("latitude", -90, 90), table.numbers("longitude", -180, 360))
