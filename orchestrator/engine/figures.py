"""The table of figures. A slot's row, the summary, the terminal's table, the report, sweeps and `verify` follow it."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from ...agents.allocation.bound import gap_of
from .slot_record import SlotRecord

MARK = "*"
FOOTNOTE = f"{MARK} Some users are unserved. The geometric mean leaves them out, so dropping users can raise it."


@dataclass(frozen=True)
class Unit:
    """How a stored value is shown. `form` is for tables, where "%" multiplies by 100 itself."""

    name: str
    form: str = ",.0f"
    factor: float = 1

    def text(self, value: float | None) -> str:
        if value is None:
            return "-"
        return format(value if self.form.endswith("%") else value * self.factor, self.form)


@dataclass(frozen=True)
class Summary:
    """One number for a whole run. It is None if a slot lacks the figure."""

    key: str
    how: Callable[[Any], Any] = np.mean
    slots: Literal["all", "first", "after the first", "last"] = "all"
    """A run of one slot has no later ones, and uses its first."""
    label: str | None = None
    """Its line in the comparison table, if it has one."""
    rank: int = 100
    """Lines are shown from the lowest rank up."""
    only_if_any: bool = False
    """The line is left out where it is zero or missing for every run."""
    only_if_known: bool = False
    """The line is left out where it is missing for every run."""
    short: str | None = None
    """Its heading in a sweep's printed table, if it is there."""
    skips_nulls: bool = False
    """Slots that lack the figure are left out, and do not make the summary None."""


@dataclass(frozen=True)
class Figure:
    name: str
    """Its column in the `slots` table."""
    kind: type[int] | type[float] | type[list[int]]
    work_out: Callable[[SlotRecord], Any]
    unit: Unit
    summaries: tuple[Summary, ...] = ()
    chart: str | None = None
    """The title of its chart over time, if it has one."""
    log_scale: bool = False
    swept: bool = False
    """Whether a sweep's plots have that chart too."""
    checked: bool = True
    """Whether `verify` can work it out again."""
    since: int = 1
    """The run folder format in which it appeared. A folder that lacks a figure newer than format 1 still opens."""
    served_only: bool = False
    """Whether it leaves the unserved out. If there are any, it is shown with `MARK` and `FOOTNOTE`."""

    @property
    def title(self) -> str:
        return f"{self.chart} ({self.unit.name})"

    def mark(self, value: float | None, served_fraction: float | None) -> str:
        """What follows a value of it where it is shown: `MARK`, or nothing."""
        return MARK if self.served_only and value is not None and (served_fraction or 0) < 1 else ""


def _missed_plans(outcome: SlotRecord) -> int:
    own = outcome.reception.truth.own_links.satellites.tolist()
    return sum(outcome.transmissions[name].source != outcome.policy for name in own)


def _gap(outcome: SlotRecord) -> float | None:
    """The bound leaves interference out, so where that is counted it proves no gap."""
    return None if outcome.reception.truth.interference else gap_of(outcome.reception.utility, outcome.bound)


def _bound_fraction(outcome: SlotRecord) -> float | None:
    shortfall = gap_of(outcome.reception.utility, outcome.bound) if outcome.reception.truth.interference else None
    return None if shortfall is None else 1 - shortfall


def _estimated_fraction(outcome: SlotRecord) -> float | None:
    """It needs the whole beam plan, so only a few slots have one."""
    return outcome.reception.estimated_fraction() if outcome.slot % 100 in (0, 10) else None


def _wait_s(outcome: SlotRecord) -> float | None:
    frames = outcome.reception.wait_frames
    return None if frames is None else frames * outcome.slot_s / outcome.reception.truth.rules.frames


def _if_capped(name: str) -> Callable[[SlotRecord], float | None]:
    return lambda outcome: getattr(outcome.reception, name) if outcome.reception.truth.rules.capped else None


def _optional(
    name: str,
    work_out: Callable[[SlotRecord], Any],
    unit: Unit,
    label: str,
    rank: int,
    short: str | None = None,
    since: int = 2,
    **more: Any,
) -> Figure:
    """A figure that only some runs or slots have."""
    summary = Summary(name, label=label, rank=rank, short=short, skips_nulls=True, only_if_known=True)
    return Figure(name, float, work_out, unit, (summary,), since=since, **more)


def _total(values: Any) -> int:
    return int(np.sum(values))


_KBPS = Unit("kbit/s", ",.1f", 1e-3)
_CELLS, _FRAMES, _MESSAGES = Unit("cells", ",.1f"), Unit("frames"), Unit("messages")
_DB, _SHARE = Unit("dB", ".1f"), Unit("%", ".0%", 100)
_GBPS = Unit("Gbit/s", ",.2f", 1e-9)
_NATS = Unit("nats for each user", ".6f")

_ROWS = (
    Figure("satellites", int, lambda o: len(o.reception.truth.own_links.satellites), Unit("satellites")),
    Figure(
        "users",
        int,
        lambda o: int(o.reception.users.sum()),
        Unit("users"),
        (Summary("users", label="Active users", rank=2, short="users"),),
    ),
    Figure(
        "mean_bps",
        float,
        lambda o: o.reception.mean_bps,
        _KBPS,
        (Summary("mean_bps", label="Mean throughput, kbit/s", rank=10, short="kbit/s"),),
        chart="Mean throughput",
        swept=True,
    ),
    Figure(
        "p5_bps",
        float,
        lambda o: o.reception.percentile_bps(5),
        _KBPS,
        (Summary("p5_bps", label="5th percentile, kbit/s", rank=20),),
        chart="5th percentile of throughput",
        swept=True,
    ),
    Figure(
        "jain",
        float,
        lambda o: o.reception.jain,
        Unit("0 to 1", ".3f"),
        (
            Summary("jain", np.median, label="Jain's index, median", rank=30, short="Jain"),
            Summary("lowest_jain", np.min),
        ),
        chart="Jain's index",
        swept=True,
    ),
    Figure(
        "served_fraction",
        float,
        lambda o: o.reception.served_fraction,
        Unit("%", ".2%", 100),
        (Summary("lowest_served_fraction", np.min, label="Users served, worst slot", rank=40),),
        chart="Users served",
        swept=True,
    ),
    Figure(
        "handovers",
        int,
        lambda o: o.reception.handovers,
        Unit("cells a slot"),
        (Summary("handovers", slots="after the first", label="Handovers a slot", rank=50, short="handovers"),),
        chart="Handovers",
        swept=True,
    ),
    Figure(
        "unserved_cells",
        int,
        lambda o: o.reception.unserved_cells,
        _CELLS,
        (Summary("unserved_cells", label="Unserved cells a slot", rank=60),),
    ),
    Figure(
        "contested_cells",
        int,
        lambda o: o.reception.contested_cells,
        _CELLS,
        (Summary("contested_cells", label="Contested cells a slot", rank=61, only_if_any=True),),
        chart="Contested",
    ),
    Figure(
        "out_of_reach_cells",
        int,
        lambda o: o.reception.out_of_reach_cells,
        Unit("cells"),
        (Summary("out_of_reach_cells", label="Cells out of reach", rank=62, only_if_any=True),),
    ),
    Figure(
        "missed_plans",
        int,
        _missed_plans,
        Unit("satellites"),
        (Summary("missed_plans", _total, label="Missed plans", rank=70),),
        chart="Missed plans",
    ),
    Figure("idle_frames", int, lambda o: o.reception.idle_frames, _FRAMES),
    Figure("wasted_frames", int, lambda o: o.reception.wasted_frames, _FRAMES),
    Figure("utility", float, lambda o: o.reception.utility, _NATS),
    Figure("bound", float, lambda o: o.bound, _NATS),
    Figure(
        "gap",
        float,
        _gap,
        Unit("%", ".3%", 100),
        (
            Summary("gap", slots="after the first", label="Gap, mean of the rest", rank=81, short="gap"),
            Summary("worst_gap", np.max, "after the first"),
            Summary("first_gap", np.max, "first", label="Gap, first slot", rank=80),
        ),
        chart="Gap to the bound",
        log_scale=True,
        swept=True,
    ),
    Figure("conflicting_cells", list, lambda o: o.conflicts, _CELLS, checked=False),
    Figure(
        "solve_s",
        float,
        lambda o: o.solve_s,
        Unit("ms", ",.0f", 1e3),
        (Summary("solve_s", np.median, label="Computing a slot, ms", rank=90),),
        checked=False,
    ),
    Figure("messages", int, lambda o: len(o.sent), _MESSAGES, (Summary("messages", label="Messages a slot", rank=91),)),
    Figure("lost_messages", int, lambda o: o.sent.lost, _MESSAGES),
    Figure("bytes", int, lambda o: o.sent.bytes, Unit("kB", ",.0f", 1e-3), (Summary("bytes"),)),
    Figure(
        "faults",
        int,
        lambda o: len(o.faults),
        Unit("faults"),
        (Summary("slots_with_faults", np.count_nonzero, label="Slots with faults", rank=71, only_if_any=True),),
    ),
    Figure(
        "geometric_mean_bps",
        float,
        lambda o: o.reception.geometric_mean_bps,
        _KBPS,
        (
            Summary(
                "geometric_mean_bps",
                label="Geometric mean of the served, kbit/s",
                rank=11,
                short="geometric",
                skips_nulls=True,
            ),
        ),
        chart="Geometric mean over served users",
        swept=True,
        since=2,
        served_only=True,
    ),
    _optional("sinr_p5_db", lambda o: o.reception.sinr_db.get(5), _DB, "SINR, 5th percentile, dB", 21),
    _optional(
        "sinr_p50_db",
        lambda o: o.reception.sinr_db.get(50),
        _DB,
        "SINR, median, dB",
        22,
        chart="Median SINR",
        swept=True,
    ),
    _optional("sinr_p95_db", lambda o: o.reception.sinr_db.get(95), _DB, "SINR, 95th percentile, dB", 23),
    _optional(
        "beams_lit", lambda o: o.reception.beams_lit, Unit("beams"), "Beams lit in a frame", 24, chart="Lit in a frame"
    ),
    _optional(
        "delivered_fraction",
        lambda o: o.reception.delivered_fraction,
        _SHARE,
        "Left by interference",
        25,
        chart="Throughput left by interference",
        swept=True,
    ),
    _optional("estimated_fraction", _estimated_fraction, _SHARE, "Interference would leave, about", 12),
    _optional("bound_fraction", _bound_fraction, _SHARE, "Of the bound with no interference", 82),
    _optional("wait_s", _wait_s, Unit("ms", ",.0f", 1e3), "Longest wait for a frame, ms", 26),
    _optional(
        "carried_bps",
        _if_capped("carried_bps"),
        _GBPS,
        "Traffic carried, Gbit/s",
        41,
        chart="Traffic carried",
        swept=True,
    ),
    _optional("unmet_bps", _if_capped("unmet_bps"), _GBPS, "Demand unmet, Gbit/s", 42),
    _optional(
        "satisfied_fraction",
        _if_capped("satisfied_fraction"),
        Unit("%", ".1%", 100),
        "Users satisfied",
        43,
        "satisfied",
        chart="Users satisfied",
        swept=True,
    ),
    _optional("spare_fraction", _if_capped("spare_fraction"), _SHARE, "Spare frames", 44, chart="Spare frames"),
    Figure("run_utility", float, lambda o: o.so_far.utility, _NATS, (Summary("run_utility", slots="last"),), since=2),
    Figure("run_bound", float, lambda o: o.so_far.bound, _NATS, since=2),
    Figure(
        "run_gap",
        float,
        lambda o: gap_of(*o.so_far),
        Unit("%", ".2%", 100),
        (Summary("run_gap", slots="last", label="Gap over the run, at most", rank=83, only_if_known=True),),
        since=2,
    ),
    _optional("people", lambda o: o.reception.truth.people, Unit("people"), "People counted", 1, "people"),
    _optional(
        "backhaul_lost_bps",
        lambda o: o.reception.delivery and o.reception.delivery.lost_bps,
        _GBPS,
        "Lost to backhaul, Gbit/s",
        45,
        since=3,
        chart="Traffic lost to backhaul",
        swept=True,
    ),
    _optional(
        "backhaul_bps",
        lambda o: o.reception.delivery and o.reception.delivery.carried_bps,
        _GBPS,
        "Through the gateways, Gbit/s",
        46,
        since=3,
    ),
)
FIGURES = {figure.name: figure for figure in _ROWS}
"""In the order of the stored columns, so a new figure goes last."""
