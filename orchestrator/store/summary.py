"""A run in one row."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import pyarrow as pa


def summarise(policy: str, slots: pa.Table) -> dict[str, Any]:
    """Figures over the finished slots. One that no slot has, or a gap that some slot lacks, is None."""

    def over(how: Callable[..., Any], name: str, first: int = 0, last: int | None = None) -> float | None:
        values = np.array(slots[name].to_pylist()[first:last], float)
        result = float(how(values)) if len(values) else math.nan
        return None if math.isnan(result) else result

    after_first = int(len(slots) > 1)
    return {
        "policy": policy,
        "slots": len(slots),
        "mean_bps": over(np.mean, "mean_bps"),
        "p5_bps": over(np.mean, "p5_bps"),
        "jain": over(np.median, "jain"),
        "lowest_jain": over(np.min, "jain"),
        "lowest_served_fraction": over(np.min, "served_fraction"),
        "handovers": over(np.mean, "handovers", after_first),
        "unserved_cells": over(np.mean, "unserved_cells"),
        "contested_cells": over(np.mean, "contested_cells"),
        "out_of_reach_cells": over(np.mean, "out_of_reach_cells"),
        "missed_plans": sum(slots["missed_plans"].to_pylist()),
        "gap": over(np.mean, "gap", after_first),
        "worst_gap": over(np.max, "gap", after_first),
        "first_gap": over(np.max, "gap", 0, 1),
        "solve_s": over(np.median, "solve_s"),
        "messages": over(np.mean, "messages"),
        "bytes": over(np.mean, "bytes"),
        "slots_with_faults": int(np.count_nonzero(slots["faults"].to_pylist())),
    }


ROWS = (  # key, label, factor, format
    ("mean_bps", "Mean throughput, kbit/s", 1e-3, ",.1f"),
    ("p5_bps", "5th percentile, kbit/s", 1e-3, ",.1f"),
    ("jain", "Jain's index, median", 1, ".3f"),
    ("lowest_served_fraction", "Users served, worst slot", 1, ".2%"),
    ("handovers", "Handovers a slot", 1, ",.0f"),
    ("unserved_cells", "Unserved cells a slot", 1, ",.1f"),
    ("contested_cells", "Contested cells a slot", 1, ",.1f"),
    ("out_of_reach_cells", "Cells out of reach", 1, ",.0f"),
    ("missed_plans", "Missed plans", 1, ",.0f"),
    ("slots_with_faults", "Slots with faults", 1, ",.0f"),
    ("first_gap", "Gap, first slot", 1, ".3%"),
    ("gap", "Gap, mean of the rest", 1, ".3%"),
    ("solve_s", "Computing a slot, ms", 1e3, ",.0f"),
    ("messages", "Messages a slot", 1, ",.0f"),
)
_ONLY_IF_ANY = ("contested_cells", "out_of_reach_cells", "slots_with_faults")


def as_shown(key: str, value: float | None) -> str:
    factor, form = next(row[2:] for row in ROWS if row[0] == key)
    return "-" if value is None else format(value * factor, form)


def summary_rows(summaries: Sequence[Mapping[str, Any]]) -> list[list[str]]:
    """The comparison table as text, with a column for each run."""
    return [
        [label, *(as_shown(key, summary[key]) for summary in summaries)]
        for key, label, _, _ in ROWS
        if key not in _ONLY_IF_ANY or any(summary[key] for summary in summaries)
    ]
