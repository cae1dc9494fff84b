"""The report: one HTML file that needs no network. Charts are pictures, and map.js draws the maps."""

import base64
import hashlib
import html
import json
import logging
from collections.abc import Iterator, Sequence
from pathlib import Path
from string import Template
from typing import Any

import numpy as np

from ....sims.errors import InputError, quote
from ....sims.files.text import head_of
from ....sims.progress import stage
from ....sims.world import Sky
from ...store.folder import Run
from ...store.summary import summary_rows
from ...store.writer import check_free, write_whole
from ..conditions import different_worlds, notes_on
from ..gateway_loads import BUSIEST, ROUTING, busiest_rows, load_rows, loads_gbps
from ..wording import counted
from .atlas import Frame
from .map_data import cell_data, gateway_data, run_data, satellite_data, world_data
from .plots import colour_range, faults_of, labels_of, plots_of, spaced
from .svg import as_svg

log = logging.getLogger("fairbeam")

_HERE = Path(__file__).parent
_MAP_CELLS = 2_400_000
"""Cells times slots times runs. Longer runs show evenly spaced slots, which keeps the file small enough to send."""
_MAP_SLOTS = 300
_MARK = b'<meta name="generator" content="fairbeam">'


def rebuild(runs: Sequence[Run], path: Path, kinds: Sequence[str], slot: int | None) -> list[Path]:
    """`fairbeam report`. It replaces an earlier report, and no other page."""
    runs = list({run.path.resolve(): run for run in runs}.values())
    runs = [run for run in runs if run.finished_slots] or runs
    for kind in kinds:
        if kind not in ("png", "pdf"):
            raise InputError(f"--figures: there is no format {quote(kind)}. Use png or pdf.")
    slot = max(min(run.finished_slots for run in runs) - 1, 0) if slot is None else slot
    shortest = min(runs, key=lambda run: run.finished_slots)
    for run in runs:
        if 0 < shortest.finished_slots <= run.kept_from and run is not shortest:
            raise InputError(f"{run.path} keeps no slot that {shortest.path} has. Give each its own report.")
        run.check_slot(slot)
        if not np.array_equal(run.world.cells.corner_lon_deg, runs[0].world.cells.corner_lon_deg) or not np.array_equal(
            run.world.cells.lat_deg, runs[0].world.cells.lat_deg
        ):
            raise InputError(f"{run.path} and {runs[0].path} have different cells. Give each its own report.")
    if not (path.is_file() and _MARK in head_of(path)):
        check_free(path.parent, (path.name,), "Choose another --out.")
    for mixed in different_worlds(runs):
        log.warning(mixed)
    write_report(runs, path)
    return [path, *(_save_charts(runs, slot, path, kinds) if kinds else ())]


def _radio_charts(runs: Sequence[Run], slot: int) -> dict[str, Any]:
    counted = [run for run in runs if run.scenario.radio.interference and slot < run.finished_slots]
    if not counted:
        return {}
    from . import radio_charts

    return {"sinr": radio_charts.sinr_figure(counted, slot), "beams": radio_charts.frame_figure(counted, slot)}


def _demand_charts(runs: Sequence[Run], slot: int) -> dict[str, Any]:
    capped = [run for run in runs if run.scenario.rules.capped and slot < run.finished_slots]
    if not capped:
        return {}
    from . import radio_charts

    return {"demand": radio_charts.demand_figure(capped, slot)}


def _save_charts(runs: Sequence[Run], slot: int, beside: Path, kinds: Sequence[str]) -> Iterator[Path]:
    from . import charts

    figures = {name: charts.figure_of(plot) for name, plot in plots_of(runs).items()}
    figures |= {"maps": charts.map_figure(runs, slot)} | _radio_charts(runs, slot) | _demand_charts(runs, slot)
    for name, figure in figures.items():
        for kind in kinds:
            charts.save(figure, path := beside.with_name(f"{beside.stem}-{name}.{kind}"))
            yield path


def filled(template: str, pictures: dict[str, bytes], **texts: str) -> str:
    encoded = {name: base64.b64encode(picture).decode() for name, picture in pictures.items()}
    return Template((_HERE / template).read_text(encoding="utf-8")).substitute(encoded, **texts)


def _section(template: str, figures: dict[str, Any]) -> str:
    """A part that only some runs have, and for which alone Matplotlib is loaded."""
    if not figures:
        return ""
    from . import charts

    return filled(template, {name: charts.as_svg(figure) for name, figure in figures.items()})


def write_report(runs: Sequence[Run], path: Path) -> None:
    with stage("drawing the report"):
        _write_report(runs, path)


def _write_report(runs: Sequence[Run], path: Path) -> None:
    labels, scenario, world = labels_of(runs), runs[0].scenario, runs[0].world
    faults = [
        [
            fault.cause,
            fault.kind,
            fault.target,
            f"{fault.start_s:g}",
            "-" if fault.end_s is None else f"{fault.end_s:g}",
        ]
        for fault in faults_of(runs)
    ]
    notes = [
        f"{label} is incomplete: {run.progress}." for run, label in zip(runs, labels, strict=True) if not run.complete
    ]
    notes += different_worlds(runs)
    last, loads = max(min(run.finished_slots for run in runs) - 1, 0), load_rows(runs)
    page = filled(
        "page.html",
        {name: as_svg(plot) for name, plot in plots_of(runs).items()},
        demand=_section("demand.html", _demand_charts(runs, last)),
        radio=_section("radio.html", _radio_charts(runs, last)),
        about=html.escape(
            f"{counted(int(world.cells.users.sum()), 'user')} among {world.cells.people.sum():,.0f} people in "
            f"{counted(len(world.cells), 'cell')}, under {counted(len(world.elements), 'satellite')}. "
            f"{counted(scenario.slots, 'slot')} of {scenario.slot_s:g} s from {scenario.start:%Y-%m-%d %H:%M} UTC, "
            f"with a handover cost of {scenario.handover_cost:g}."
        ),
        notes="".join(f'<p class="warning">{html.escape(note)}</p>' for note in notes),
        table=html_table(["", *labels], summary_rows([run.summary for run in runs]) + busiest_rows(runs, loads)),
        gateways=_every_gateway(labels, loads),
        conditions="".join(f"<p>{html.escape(note)}</p>" for note in notes_on(runs) + [ROUTING] * bool(loads)),
        faults=html_table(["Cause", "Fault", "Of", "From (s)", "To (s)"], faults[:100]) if faults else "",
        scenario=html.escape(json.dumps(without_folders(scenario.resolved()), indent=2, ensure_ascii=False)),
        population="" if scenario.population.file else "Population: GeoNames, CC BY 4.0.",
        **map_parts(_map_data(runs, labels), _HERE / "gateways.js", _HERE / "report.js"),
    )
    write_whole(path, lambda draft: draft.write_bytes(page.encode(errors="replace")))


def map_parts(data: dict[str, Any], *own_scripts: Path) -> dict[str, str]:
    """What a page with maps takes in: the style, the data, and map.js followed by the page's own scripts."""
    script = "".join(path.read_text(encoding="utf-8") for path in (_HERE / "map.js", *own_scripts))
    return {
        "style": (_HERE / "style.css").read_text(encoding="utf-8"),
        "data": json.dumps(data).replace("<", "\\u003c"),
        "script": script,
        "script_hash": base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
    }


def without_folders(value: Any, key: str = "") -> Any:
    """A report is sent to others, who need not see the user's folders."""
    if isinstance(value, dict):
        return {name: without_folders(item, name) for name, item in value.items()}
    if isinstance(value, list):
        return [without_folders(item, key) for item in value]
    return Path(value).name if key.endswith("file") else value


def html_table(header: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    def line(tag: str, values: Sequence[str]) -> str:
        return "<tr>" + "".join(f"<{tag}>{html.escape(value)}</{tag}>" for value in values) + "</tr>"

    return (
        f"<table><thead>{line('th', header)}</thead><tbody>{''.join(line('td', row) for row in rows)}</tbody></table>"
    )


def _every_gateway(labels: Sequence[str], loads: list[list[str]]) -> str:
    if len(loads) <= BUSIEST:
        return ""
    table = f'<div class="scroll">{html_table(["Mean load, Gbit/s", *labels], loads)}</div>'
    return f"<details><summary>All {len(loads):,} gateways that carry traffic</summary>{table}</details>"


def _map_data(runs: Sequence[Run], labels: Sequence[str]) -> dict[str, Any]:
    most = min(_MAP_CELLS // (len(runs[0].world.cells) * len(runs)), _MAP_SLOTS)
    slots = spaced(range(max(run.kept_from for run in runs), max(run.finished_slots for run in runs)), most)
    frame = Frame.around(runs[0].world)
    shown = [
        run_data(run.world, label)
        | {"slots": _slot_data(run, slots)}
        | ({"gateways": gateway_data(run.world, frame)} if run.has("gateway_loads") else {})
        for run, label in zip(runs, labels, strict=True)
    ]
    return world_data(runs[0].world) | {
        "slots": slots,
        "range_kbps": colour_range(runs, slots[:: 1 + len(slots) // 10]),
        "runs": shown,
    }


def _slot_data(run: Run, slots: Sequence[int]) -> list[dict[str, Any]]:
    sky, shown = Sky(run.world), []
    for slot in (slot for slot in slots if slot < run.finished_slots):
        truth = sky.truth(slot, sky.links(slot), run.schedule(slot - 1).holders(len(run.world.all_cells)))
        satellites = satellite_data(sky, slot, truth.own_links.satellites)
        shown.append({"columns": cell_data(truth, run.schedule(slot)), "satellites": satellites})
        if run.has("gateway_loads"):
            shown[-1]["gateway_gbps"] = [float(f"{gbps:.4g}") for gbps in loads_gbps(run, slot)]
    return shown
