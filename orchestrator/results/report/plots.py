"""What the report's line charts show, as plain data. svg.py draws them for the page, and charts.py for files."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from ....agents.policies import POLICIES
from ....sims.arrays import Floats, Ints
from ....sims.metrics import percentiles
from ...engine.faults import Fault
from ...engine.figures import FIGURES, FOOTNOTE, MARK, Figure
from ...store.folder import Run
from ...store.tables import arrays_of, records_of
from ..conditions import different_worlds

COLOURS = ("#E69F00", "#56B4E9", "#0072B2", "#D55E00", "#009E73", "#CC79A7", "#000000")
"""Okabe and Ito's palette for colour-blind readers. Markers and dashes repeat what the colour says."""


class Line(NamedTuple):
    label: str
    x: Floats
    y: Floats
    """NaN where there is no value."""


@dataclass(frozen=True)
class Panel:
    title: str
    x_label: str
    lines: list[Line]
    log_x: bool = False
    log_y: bool = False
    y_limits: tuple[float, float] | None = None
    whole: bool = False
    """Whether y is a count."""


@dataclass(frozen=True)
class Plot:
    labels: list[str]
    panels: list[Panel]
    columns: int
    row_height: float
    """Where the width is 10."""
    faults: Sequence[tuple[float, float | None]] = ()
    """Spans of x that are shaded."""
    footnote: str = ""


def places_of(names: Sequence[str]) -> dict[str, int]:
    """A number for each line's look. A built-in policy has the same in every chart."""
    others, built_in = [name for name in names if name not in POLICIES], list(POLICIES)
    first = len(POLICIES) if len(others) < len(names) else 0
    return {name: built_in.index(name) if name in POLICIES else first + others.index(name) for name in names}


def labels_of(runs: Sequence[Run]) -> list[str]:
    repeats = Counter(run.policy for run in runs)
    one_world = not different_worlds(runs)
    return [run.policy if one_world and repeats[run.policy] == 1 else f"{run.policy} ({run.path})" for run in runs]


def spaced(slots: range, most: int) -> list[int]:
    """At most `most` of some slots, evenly spaced and ending with the last."""
    places = np.linspace(len(slots) - 1, 0, min(len(slots), max(most, 1))).round()
    return sorted({slots[int(place)] for place in places})


def throughput_of(run: Run, slots: Sequence[int]) -> tuple[Floats, Ints]:
    """For every cell in some slots, its users' throughput in kbit/s and their number."""
    users = [run.users(slot) for slot in slots]
    rates = [run.schedule(slot).throughput_bps(own, run.scenario.rules) for slot, own in zip(slots, users, strict=True)]
    return np.concatenate(rates) / 1000, np.concatenate(users)


def colour_range(runs: Sequence[Run], slots: Sequence[int]) -> tuple[float, float]:
    """One scale in kbit/s for all policies, which leaves out the extreme cells."""
    shown = [[slot for slot in slots if slot in run.kept_slots] or [run.kept_from] for run in runs]
    rates = np.concatenate([throughput_of(run, own)[0] for run, own in zip(runs, shown, strict=True)])
    low, high = np.percentile(rates[rates > 0], [1, 99]) if rates.any() else (1.0, 10.0)
    high = min(max(high, 2 * low), max(run.scenario.rules.user_bps for run in runs) / 1000)
    return float(min(low, high / 2)), float(high)


def with_values(wanted: Sequence[Figure], tables: Sequence[pa.Table]) -> list[Figure]:
    """Those that some slot has."""
    return [shown for shown in wanted if any(table[shown.name].null_count < len(table) for table in tables)]


def is_marked(shown: Figure, slots: pa.Table) -> bool:
    """Whether a run has values of a figure that leave unserved users out."""
    lowest = min(slots["served_fraction"].to_pylist(), default=1)
    return any(shown.mark(value, lowest) for value in slots[shown.name].to_pylist())


def faults_of(runs: Sequence[Run]) -> list[Fault]:
    """Each fault once. One that was ended in mid-run has that end, which its first slots did not know."""
    faults = {}
    for run in runs:
        ends_s = {fault[:4]: fault.end_s for fault in map(Fault.of_event, run.timeline.at(run.finished_slots).event)}
        for fault in records_of(run.table("faults"), Fault):
            faults[fault._replace(end_s=ends_s.get(fault[:4], fault.end_s)) if run.changes else fault] = None
    return list(faults)


def plots_of(runs: Sequence[Run]) -> dict[str, Plot]:
    labelled = dict(zip(labels_of(runs), runs, strict=True))
    labels, tables = list(labelled), {label: run.table("slots") for label, run in labelled.items()}

    def over_time(shown: Figure, title: str, log: bool) -> Panel:
        lines = []
        for label, slots in tables.items():
            values = np.array(slots[shown.name].to_pylist(), float) * shown.unit.factor
            values[(values <= 0) & log] = np.nan
            lines.append(Line(label, np.arange(len(slots)) * float(labelled[label].scenario.slot_s), values))
        log = log and any(np.isfinite(line.y).any() for line in lines)
        return Panel(title, "Time (s)", lines, log_y=log, whole=shown.kind is int and not log)

    charted = with_values([shown for shown in FIGURES.values() if shown.chart], list(tables.values()))
    marked = {shown.name: [label for label in labels if is_marked(shown, tables[label])] for shown in charted}
    timeline = [over_time(shown, shown.title + MARK * bool(marked[shown.name]), shown.log_scale) for shown in charted]
    whose = ", ".join(dict.fromkeys(label for own in marked.values() for label in own))
    network = [
        _delays(labelled),
        over_time(FIGURES["messages"], "Messages a slot", log=True),
        over_time(FIGURES["bytes"], "Control traffic (kB a slot)", log=True),
    ]
    spans = list(dict.fromkeys((fault.start_s, fault.end_s) for fault in faults_of(runs)))
    return {
        "distribution": Plot(labels, [_distribution(labelled)], 1, 3.4),
        "timeline": Plot(labels, timeline, 2, 2.125, spans, f"{FOOTNOTE} This holds for {whose}." if whose else ""),
        "network": Plot(labels, network, 3, 3.2),
    }


def _distribution(runs: dict[str, Run]) -> Panel:
    shares, lines = np.linspace(0.1, 99.9, 400), []
    for label, run in runs.items():
        rates, users = throughput_of(run, spaced(run.kept_slots, 600_000 // len(run.world.cells)))
        values = percentiles(rates, users, shares.tolist())
        lines.append(Line(label, values[values > 0], shares[values > 0]))
    log = any(len(line.x) for line in lines)
    return Panel("Users at or below a throughput (%)", "Throughput of a user (kbit/s)", lines, log, y_limits=(0, 100))


def _delays(runs: dict[str, Run]) -> Panel:
    shares, lines = np.linspace(0, 100, 201), []
    for label, run in runs.items():
        slots = spaced(run.kept_slots, min(int(500_000 // max(run.summary["messages"], 1)), 200))
        sent = [arrays_of(run.table("messages", slot).select(["sent_s", "arrived_s"])) for slot in slots]
        delay_ms = np.concatenate([own["arrived_s"] - own["sent_s"] for own in sent]) * 1000
        arrived = delay_ms[~np.isnan(delay_ms)]
        if len(arrived):  # the curve ends below 100% by the share that was lost
            lines.append(Line(label, np.percentile(arrived, shares), shares * len(arrived) / len(delay_ms)))
    return Panel("Messages that have arrived (%)", "Delay (ms)", lines, y_limits=(0, 102))
