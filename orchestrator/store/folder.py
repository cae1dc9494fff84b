"""Reading a run folder."""

import contextlib
import json
import logging
from bisect import bisect_right
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from ...agents.base import Settings
from ...agents.policies import stored_policy
from ...sims.arrays import Ints, locate
from ...sims.errors import InputError, RunError, quote, suggest
from ...sims.metrics import Schedule
from ...sims.network.backhaul import BitPrices
from ...sims.scenario.changes import Change, Timeline
from ...sims.scenario.keys import PAPERS_COUNTING, Scenario
from ...sims.scenario.loading import check_scenario
from ...sims.sky.rotation import Ut1
from ...sims.slot import NO_PLAN, Beams, Plan
from ...sims.users.area import Area
from ...sims.world import World
from ..engine.figures import FIGURES
from ..engine.settings import settings_for
from .changes import read_changes
from .format_1 import recover_ut1
from .summary import summarise
from .tables import (
    BULKY,
    BY_SLOT,
    FIXED,
    OPTIONAL,
    arrays_of,
    by_satellite,
    cells_in,
    fades_in,
    is_stored,
    with_every_figure,
    world_parts,
)

log = logging.getLogger("fairbeam")

FORMAT = 3
"""Raised only when an older fairbeam would misread a folder."""


class Run:
    """A stored run. An incomplete one shows the slots that it finished."""

    def __init__(self, path: str | Path) -> None:
        self.path = Path(path)
        self.record: dict[str, Any] = _read_record(self.path)
        """The content of run.json."""
        self.policy: str = self.record["policy"]
        self.complete: bool = self.record["complete"]
        self.served: bool = self.record.get("served") is True
        """Whether the service made it. Such a run has no set length."""
        self.staggered: bool = self.record.get("staggered") is True
        """Whether its Pfair plans are. Without interference they are not stored, but worked out again."""
        self.kept_from: int = self.record.get("kept_from", 0) if self.served else 0
        """The first slot that has all its tables. Of earlier ones a service has deleted the bulky ones."""
        self._listed: dict[str, list[Path]] = {}
        self._last_read: dict[str, tuple[Path, pa.Table]] = {}

    def __repr__(self) -> str:
        return f"Run({str(self.path)!r})"

    @cached_property
    def scenario(self) -> Scenario:
        """As it was at the start, before any `changes`."""
        length = {"slots": max(self.finished_slots, 1)} if self.served and not self.complete else {}
        keys = self.record["scenario"]
        if isinstance(population := keys.get("population"), dict):  # a folder that names none had the paper's
            keys = keys | {"population": PAPERS_COUNTING | population}
        return check_scenario(keys, str(self.path / "run.json"), length)

    @cached_property
    def settings(self) -> Settings:
        """Those of its agents, as far as the folder tells. No code of the user's is loaded."""
        policy = stored_policy(self.policy, str(self.record.get("policy_kind", "ground")))
        return settings_for(self.scenario, policy, bool(self.record.get("realtime")), stored=True)

    @cached_property
    def changes(self) -> tuple[Change, ...]:
        """What was changed while it ran: pairs of the first slot and the keys."""
        return read_changes(self.path)

    @cached_property
    def timeline(self) -> Timeline:
        return Timeline(self.scenario, self.changes)

    @property
    def progress(self) -> str:
        """How far an incomplete run has come."""
        if self.served:
            return f"{self.finished_slots} slots so far, of a service that runs or was cut off"
        return f"{self.finished_slots} of {self.scenario.slots} slots"

    @cached_property
    def summary(self) -> dict[str, Any]:
        figures = summarise(self.policy, self.table("slots"))
        for name in self.missing_figures:  # a resumed folder may have one for its later slots only
            figures |= {summary.key: None for summary in FIGURES[name].summaries}
        return figures | {"complete": self.complete, "satellite_rule": self.scenario.satellite_rule}

    @property
    def has_world(self) -> bool:
        """False if the run was stopped while its folder was being set up."""
        return (self.path / f"{FIXED[-1]}.parquet").exists()

    @cached_property
    def finished_slots(self) -> int:
        """Once it is read, the run shows no later slots, though more may be written."""
        return sum(len(self._part("slots", part)) for part in self._parts("slots"))

    @property
    def kept_slots(self) -> range:
        """The finished slots that have all their tables."""
        return range(self.kept_from, self.finished_slots)

    @property
    def what_is_gone(self) -> str | None:
        """In words, if anything is."""
        return _gone_before(self.kept_from) if self.kept_from else None

    def table(self, name: str, slot: int | None = None) -> pa.Table:
        """One of the folder's tables, such as "slots", "schedule" or "cells", whole or for one slot."""
        if name not in (known := [*BY_SLOT, *FIXED, *OPTIONAL]):
            raise InputError(f"a run has no table {quote(name)}. {suggest(name, known)}")
        path = self.path / f"{name}.parquet"
        if name not in BY_SLOT:
            if not self.has(name):
                raise InputError(f"{self.path}: its scenario has no {name}, so there is no such table.")
            return read_table(path, name)
        finished, parts = self.finished_slots, self._parts(name)
        if not parts and self.complete and self.has(name):
            raise InputError(f"{path}: the table is missing. Copy the whole run folder again.")
        pruned = self.served and name in BULKY
        first = slot if slot is not None else self.kept_from if pruned else 0
        start = bisect_right(parts, first, key=first_slot_of) - 1
        if pruned and parts and first >= 0:
            self._check_kept(name, first, parts[start] if start >= 0 else None)
        if slot is None:
            parts = parts[max(start, 0) :] if first else parts
        elif len(parts) > 1:
            parts = parts[: start + 1][-1:]
        table = pa.concat_tables([BY_SLOT[name].empty_table(), *(self._part(name, part) for part in parts)])
        if slot is None and first:
            log.warning(f"{self.path}: {self.what_is_gone}, so the table {name} starts at slot {first}.")
            table = table.filter(pa.array(table["slot"].to_numpy() >= first))
        if not self.complete or self.served:  # a table can be ahead of the finished slots
            table = table.filter(pa.array(table["slot"].to_numpy() < finished))
        return table if slot is None else table.filter(pa.array(table["slot"].to_numpy() == slot))

    def _check_kept(self, name: str, slot: int, part: Path | None) -> None:
        """`part` should hold the slot. A service that runs may have deleted it since the folder was opened."""
        is_there = part is not None and part.exists()
        kept_from = self.kept_from if is_there else _read_record(self.path).get("kept_from", 0)
        if slot < kept_from - lead_in_slots(self.scenario):
            raise InputError(
                f"{self.path}: slot {slot} is gone from the table {name}: {_gone_before(kept_from)}. "
                f"Use slot {kept_from} or later."
            )
        if not is_there:
            raise InputError(f"{self.path / name}.parquet: slot {slot} is missing. Copy the whole run folder again.")

    def has(self, name: str) -> bool:
        """Whether a run of this format and scenario stores a table."""
        return is_stored(name, self.scenario) and (name != "beams" or self.record["format"] > 1)

    def _part(self, name: str, path: Path) -> pa.Table:
        if name not in self._last_read or self._last_read[name][0] != path:
            self._last_read[name] = path, read_table(path, name)
        return self._last_read[name][1]

    @cached_property
    def missing_figures(self) -> list[str]:
        """The figures that are newer than the folder, or than some of its slots. They read as nulls."""
        newer = [name for name, figure in FIGURES.items() if figure.since > 1]
        stored = [pq.read_schema(part).names for part in self._parts("slots")] if self.finished_slots else []
        return [name for name in newer if not all(name in names for names in stored)]

    def count_rows(self, name: str) -> int:
        """Those of slots that are gone are left out."""
        parts = self._parts(name)
        if not self.kept_from:
            return sum(len(self._part(name, part)) for part in parts)
        parts = parts[max(bisect_right(parts, self.kept_from, key=first_slot_of) - 1, 0) :]
        return sum(int((self._part(name, part)["slot"].to_numpy() >= self.kept_from).sum()) for part in parts)

    def check_slot(self, slot: int) -> int:
        if slot not in self.kept_slots:
            last = self.finished_slots - 1
            have = f"Use {self.kept_from} to {last}." if self.finished_slots else "Finish the run with --resume."
            if 0 <= slot < self.kept_from:
                raise InputError(f"--slot: slot {slot} of {self.path} is gone: {self.what_is_gone}. {have}")
            raise InputError(f"--slot: {self.path} has no slot {slot}. {have}")
        return slot

    def schedule(self, slot: int) -> Schedule:
        """What was received in a slot. Before slot 0, nothing."""
        table = self.table("schedule", slot)
        return Schedule(**arrays_of(table.select(["cell", "satellite", "frames", "rate_bps"])))

    def whole_schedule(self, slot: int) -> Schedule:
        """The same, with the neighbours."""
        table = pa.concat_tables([self.table(name, slot) for name in ("schedule", "neighbour_schedule")])
        return Schedule(**arrays_of(table.select(["cell", "satellite", "frames", "rate_bps"])))

    def plans(self, slot: int) -> dict[int, Plan]:
        """What each satellite that had cells transmitted in a slot."""
        rows = by_satellite(self.table("plans", slot).sort_by("cell"))
        plans = {name: Plan(own["cell"], own["frames"]) for name, own in rows.items()}
        for name, own in by_satellite(self.table("beams", slot)).items():
            plans[name] = replace(plans.get(name, NO_PLAN), beams=Beams(own["frame"], own["channel"], own["cell"]))
        return plans

    def bit_prices(self, slot: int) -> BitPrices | None:
        """Those of a slot's bound, if the backhaul has any."""
        rows, fleet = arrays_of(self.table("bit_prices", slot)), self.world.elements.satellite
        if not len(rows["price"]):
            return None
        at, price = locate(fleet, rows["satellite"]), np.zeros(len(fleet))
        price[at] = rows["price"]
        prices = BitPrices(self.table("gateway_loads", slot)["price"].to_numpy(), price)
        sound = (at >= 0).all() and len(prices.gateway) == len(self.world.gateways.name)
        if not (sound and (price >= 0).all() and (prices.gateway >= 0).all()):
            raise RunError("bit_prices.parquet and gateway_loads.parquet do not give each node a price of 0 or more")
        return prices

    def users(self, slot: int) -> Ints:
        """[cells] The true demand in a slot."""
        users, moved = self.world.cells.users.copy(), arrays_of(self.table("demand", slot))
        users[moved["cell"]] = moved["users"]
        return users

    def _parts(self, name: str) -> list[Path]:
        if name not in self._listed:
            self._listed[name] = parts_in(self.path, name)
        return self._listed[name]

    @cached_property
    def world(self) -> World:
        """The run's world, from the folder alone."""
        tables = {name: self.table(name) for name in (*FIXED, *OPTIONAL) if self.has(name)}
        try:
            ut1 = Ut1(**self.record["ut1"]) if self.record["format"] > 1 else None
            area, inputs = Area.from_record(self.record["area"]), self.record["inputs"]
            neighbours = cells_in(tables["neighbours"]) if len(tables.get("neighbours", ())) else None
            fades_db = fades_in(tables["rain"]) if "rain" in tables else None
            world = World(self.scenario, area, *world_parts(tables), inputs, ut1, neighbours, fades_db, self.changes)
            world = replace(world, staggered=self.staggered)
            if ut1 is None:
                slots = np.unique(np.linspace(0, max(self.finished_slots - 1, 0), 12).astype(int)).tolist()
                return replace(world, ut1=recover_ut1(world, {slot: self.table("schedule", slot) for slot in slots}))
            if not len(ut1.time_s) == len(ut1.offset_s) > 0 or not np.isfinite([ut1.time_s, ut1.offset_s]).all():
                raise ValueError("ut1 is not two equally long lists of numbers")
            return world
        except InputError:
            raise
        except (KeyError, TypeError, ValueError) as error:
            raise InputError(f"{self.path}: its tables are damaged ({quote(error)}). Copy the folder again.") from None


def parts_in(folder: Path, name: str) -> list[Path]:
    """The files of a table, in order."""
    path = folder / f"{name}.parquet"
    return [path] if path.is_file() else sorted(path.glob("[!._]*.parquet"))


def first_slot_of(part: Path) -> int:
    return int(part.stem) if part.stem.isdecimal() else -1


def lead_in_slots(scenario: Scenario) -> int:
    """So many stay before the first kept slot, which is judged by the schedule and the plans that came before it."""
    return scenario.ground.horizon_slots


def _gone_before(slot: int) -> str:
    return f"before slot {slot} only the figures, faults and gateways' loads are kept (--keep-hours)"


def read_table(path: Path, name: str) -> pa.Table:
    """One file of the table `name`, with today's columns."""
    try:
        table = pq.ParquetFile(path).read()
        if name == "slots":
            table = with_every_figure(table)
        return table.select(BY_SLOT[name].names).cast(BY_SLOT[name]) if name in BY_SLOT else table
    except (pa.ArrowException, OSError, KeyError) as error:
        raise InputError(f"{path}: missing or damaged ({quote(error)}). Copy the run folder again.") from None


def _read_record(path: Path) -> dict[str, Any]:
    file = path / "run.json"
    if not file.is_file():
        inside = sorted(path.glob("*/run.json"))
        cure = f"Give one of its runs, such as {inside[0].parent}." if inside else "Give the --out folder of a run."
        raise InputError(f"{path}: this is not a run folder, since it has no run.json. {cure}")
    try:
        record = json.loads(file.read_bytes())
        if record["format"] > FORMAT:
            raise InputError(
                f"{file}: the folder has format {record['format']}, from a newer fairbeam; this one reads up to "
                f"format {FORMAT}. Upgrade fairbeam."
            )
        kinds = {"policy": str, "complete": bool, "scenario": dict, "inputs": dict, "area": dict, "compared": list}
        if not all(isinstance(record[key], kind) for key, kind in kinds.items()):
            raise TypeError("a value has the wrong type")
        kept_from, hours = record.get("kept_from", 0), record.get("keep_hours")
        if type(kept_from) is not int or kept_from < 0 or not (hours is None or hours > 0):
            raise ValueError("kept_from or keep_hours is out of range")
    except InputError:
        raise
    except (OSError, ValueError, KeyError, TypeError, RecursionError) as error:
        raise InputError(f"{file}: damaged ({quote(error)}). Copy the run folder again.") from None
    return record


def runs_in(path: str | Path) -> list[Run]:
    """The run at `path`, or the runs of the comparison there, in the order in which they were made."""
    inside = [] if (Path(path) / "run.json").exists() else sorted(Path(path).glob("*/run.json"))
    runs = [Run(file.parent) for file in inside] or [Run(path)]
    order = [*runs[0].record["compared"], *(run.policy for run in runs)]
    return sorted(runs, key=lambda run: order.index(run.policy))


def is_compared(path: Path) -> bool:
    """Whether a run lies in the folder that a comparison would give it."""
    with contextlib.suppress(InputError):
        return stored_policy(Run(path).policy).folder == path.name
    return True
