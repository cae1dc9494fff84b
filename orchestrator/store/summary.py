"""A run in one row, and several runs side by side."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pyarrow as pa

from ..engine.figures import FIGURES, FOOTNOTE, Figure, Summary


def summarise(policy: str, slots: pa.Table) -> dict[str, Any]:
    """The figures over the finished slots."""
    row: dict[str, Any] = {"policy": policy, "slots": len(slots)}
    for name, figure in FIGURES.items():
        for summary in figure.summaries:
            row[summary.key] = _sum_up(summary, slots[name].to_pylist())
    return row


def _sum_up(summary: Summary, values: list[Any]) -> float | None:
    if summary.slots == "first":
        values = values[:1]
    elif summary.slots == "last":
        values = values[-1:]
    elif summary.slots == "after the first":
        values = values[1:] or values
    if summary.skips_nulls:
        values = [value for value in values if value is not None]
    if not values or None in values:
        return None
    result = np.asarray(summary.how(np.array(values, float))).item()
    return None if np.isnan(result) else result


def summary_rows(runs: Sequence[Mapping[str, Any]]) -> list[list[str]]:
    """The comparison table as text, from the summaries of some runs. Each has a column."""
    lines = [(summary, figure) for figure in FIGURES.values() for summary in figure.summaries]
    return [
        [summary.label, *(_text(figure, summary, run) for run in runs)]
        for summary, figure in sorted(lines, key=lambda line: line[0].rank)
        if summary.label and _is_shown(summary, runs)
    ]


def _text(figure: Figure, summary: Summary, run: Mapping[str, Any]) -> str:
    return figure.unit.text(run[summary.key]) + _mark(figure, summary, run)


def _mark(figure: Figure, summary: Summary, run: Mapping[str, Any]) -> str:
    return figure.mark(run[summary.key], run["lowest_served_fraction"])


def footnotes(runs: Sequence[Mapping[str, Any]]) -> list[str]:
    """For the marks in a table of some runs' summaries."""
    marks = (_mark(figure, summary, run) for figure in FIGURES.values() for summary in figure.summaries for run in runs)
    return [FOOTNOTE] * any(marks)


def _is_shown(summary: Summary, runs: Sequence[Mapping[str, Any]]) -> bool:
    if summary.only_if_known:
        return any(run[summary.key] is not None for run in runs)
    return not summary.only_if_any or any(run[summary.key] for run in runs)


def short_row(run: Mapping[str, Any], among: Sequence[Mapping[str, Any]]) -> dict[str, str]:
    """A run's main figures as text, by their short headings."""
    return {
        summary.short: _text(figure, summary, run)
        for figure in FIGURES.values()
        for summary in figure.summaries
        if summary.short and _is_shown(summary, among)
    }
