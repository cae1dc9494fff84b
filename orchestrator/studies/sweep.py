"""`fairbeam sweep`: every combination of some keys' values, seeds and policies, as one table and plots."""

import itertools
import json
import logging
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pyarrow as pa

from ...agents.policies import find_policy
from ...sims.errors import InputError
from ...sims.scenario.keys import Scenario
from ...sims.scenario.loading import load_scenario, parse_value, split_setting
from ..results.conditions import scenario_notes
from ..results.report.bands import sweep_figure
from ..results.report.charts import save
from ..store.csv_text import write_csv
from ..store.summary import footnotes, short_row, summarise
from ..store.writer import check_free, locked, write_json, write_table
from .points import Point, run_points
from .runtimes import Options

log = logging.getLogger("fairbeam")

MAX_POINTS = 100_000
_COMMON_RULES = {"region.satellites": "visible", "population.model": "national", "population.rounding": "total"}


def parse_axis(text: str) -> tuple[str, list[Any]]:
    """From key=1,2,3."""
    key, values = split_setting(text)
    listed = parse_value("values", f"[{values}]") if values.startswith(("[", "{", '"')) else None
    if not isinstance(listed, list):
        listed = [parse_value(key, value.strip()) for value in values.split(",")]
    return key, listed


@dataclass(frozen=True)
class Design:
    """Which points a sweep has."""

    source: str
    fixed: Mapping[str, Any]
    """The overrides that all points share."""
    axes: Sequence[tuple[str, list[Any]]]
    """Each key that varies, with its values."""
    seeds: int
    policies: Sequence[str]


def sweep(design: Design, out: Path, options: Options) -> tuple[pa.Table, list[str]]:
    """One row for each point, also written to `out` as sweep.csv and sweep.parquet, and what to say beside them."""
    points, labels = _points(design)
    points = _under_one_rule(points)
    notes = scenario_notes(point.scenario for point in points)
    plan = {"format": 1, "points": [point.name() for point in points]}
    _claim(out, plan, options.resume)
    with locked(out):
        write_json(out / "sweep.json", plan)
        tables = run_points(points, out / "points", options)
        rows = [
            label | summarise(label["policy"], table) | {"satellite_rule": point.scenario.satellite_rule}
            for point, label, table in zip(points, labels, tables, strict=True)
        ]
        result, notes = pa.Table.from_pylist(rows), footnotes(rows) + notes
        write_table(out / "sweep.parquet", result)
        write_csv(out / "sweep.csv", result.column_names, [result])
        keys = [key for key, _ in design.axes]
        for key in keys or ["seed"]:
            others = [other for other in keys if other not in (key, "seed")]
            save(sweep_figure(key, others, labels, tables, notes), out / f"{key}.png")
    return result, notes


def _points(design: Design) -> tuple[list[Point], list[dict[str, Any]]]:
    """Each point, and the columns that name it."""
    source, fixed, axes, seeds, policies = design.source, design.fixed, design.axes, design.seeds, design.policies
    keys = [key for key, _ in axes]
    for key in keys:
        if keys.count(key) > 1 or key in fixed or (key == "seed" and seeds > 1):
            raise InputError(f"--vary: {key} is given twice. Give all its values in one --vary.")
    total = math.prod(len(values) for _, values in axes) * seeds * len(policies)
    if not 0 < total <= MAX_POINTS:
        raise InputError(
            f"the sweep has {total:,} points, but it must have 1 to {MAX_POINTS:,}. Check --vary and --seeds."
        )
    chosen, points, labels = list(dict.fromkeys(map(find_policy, policies))), [], []
    for values in itertools.product(*(values for _, values in axes)):
        varied = dict(zip(keys, values, strict=True))
        overrides = {**fixed, **varied}
        first_seed = load_scenario(source, overrides).seed
        for seed, policy in itertools.product(range(first_seed, first_seed + seeds), chosen):
            points.append(Point(load_scenario(source, overrides | {"seed": seed}), policy))
            labels.append({key: _label(varied[key], own) for key, own in axes} | {"seed": seed, "policy": policy.name})
    return points, labels


def _under_one_rule(points: list[Point]) -> list[Point]:
    """A default that goes by the region must not differ from point to point. The paper's gives way."""
    for key, common in _COMMON_RULES.items():
        section, name = key.split(".")
        unset = [point.scenario for point in points if getattr(getattr(point.scenario, section), name) is None]
        if len({scenario.resolved()[section].get(name) for scenario in unset} - {None}) > 1:
            log.warning(f'the points would differ in their default for {key}, so all use "{common}".')
            points = [Point(_with_default(point.scenario, section, name, common), point.policy) for point in points]
    return points


def _with_default(scenario: Scenario, section: str, name: str, value: str) -> Scenario:
    keys = getattr(scenario, section)
    return scenario.model_copy(update={section: keys.model_copy(update={name: getattr(keys, name) or value})})


def short_table(result: pa.Table) -> tuple[list[str], list[list[Any]]]:
    """The main figures as a header and rows of text."""
    keys = ["policy", *result.column_names[: result.column_names.index("policy")]]
    points = result.to_pylist()
    rows = [{key: point[key] for key in keys} | short_row(point, points) for point in points]
    return list(rows[0]), [list(row.values()) for row in rows]


def _label(value: Any, values: Sequence[Any]) -> Any:
    """A column holds one type: numbers if all its values are, and otherwise text."""
    if all(isinstance(other, int | float) and not isinstance(other, bool) for other in values):
        return value if all(isinstance(other, int) for other in values) else float(value)
    return value if isinstance(value, str) else json.dumps(value, default=str)


def _claim(out: Path, plan: dict[str, Any], resume: bool) -> None:
    """The same sweep may go on in its folder. Another may use the finished points there, if asked to."""
    try:
        earlier = json.loads((out / "sweep.json").read_bytes())
        newer = earlier["format"] > plan["format"]
    except (OSError, ValueError, KeyError, TypeError):
        check_free(out, ("sweep.json", "sweep.csv", "sweep.parquet", "run.json"), "Choose another --out.")
        return
    if newer:
        raise InputError(f"{out}: the sweep there is from a newer fairbeam. Upgrade fairbeam.")
    if earlier != plan and not resume:
        raise InputError(
            f"{out}: it already holds another sweep, and nothing was changed. Choose another --out, or add --resume "
            "to use its finished points and replace its table."
        )
