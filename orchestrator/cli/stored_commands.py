"""The commands that work on stored runs."""

from pathlib import Path
from typing import Annotated

import typer

from .flags import Folder, Json
from .terminal import printable, say, show_json, show_notes, show_table


def report(
    folders: Annotated[list[Path], typer.Argument(metavar="RUN...", help="Run folders, or a comparison's folder.")],
    out: Annotated[Path | None, typer.Option(help="An .html file or a folder. Default: the first RUN.")] = None,
    figures: Annotated[list[str] | None, typer.Option(metavar="png|pdf", help="Save the figures too.")] = None,
    slot: Annotated[int | None, typer.Option(help="The slot of the saved maps. Default: the last.")] = None,
) -> None:
    """Build the report again from run folders."""
    from ..results.report.page import rebuild
    from ..store.folder import runs_in

    runs, out = [run for folder in folders for run in runs_in(folder)], out or folders[0]
    for path in rebuild(runs, out if out.suffix.lower() == ".html" else out / "report.html", figures or (), slot):
        print(printable(path))


def verify(
    folder: Annotated[Path, typer.Argument(metavar="RUN", help="A run, or a comparison.")], json: Json = False
) -> None:
    """Check a run's constraints, messages, figures and bounds afresh. Exits 1 if any is wrong."""
    from itertools import islice

    from ..results.conditions import different_worlds
    from ..results.verify.slots import find_flaws, unchecked
    from ..results.wording import counted
    from ..store.folder import is_compared, runs_in

    runs = runs_in(folder)
    compared = [run for run in runs if is_compared(run.path)]
    results = [
        {
            "run": str(run.path),
            "slots": len(run.kept_slots),
            "kept_from": run.kept_from,
            "complete": run.complete,
            "flaws": list(islice(find_flaws(run), 10))
            + (different_worlds([compared[0], run]) if run in compared[1:] else []),
            "unchecked": unchecked(run),
        }
        for run in runs
    ]
    if json:
        show_json(results)
    else:
        for run, result in zip(runs, results, strict=True):
            verdict = "FAILED" if result["flaws"] else f"{counted(result['slots'], 'slot')} verified"
            verdict += f"; the {run.kept_from:,} before them are gone" * bool(run.kept_from and not result["flaws"])
            rest = "" if run.complete else "; the run is incomplete" + ", and --resume finishes it" * (not run.served)
            print(printable("\n  ".join([f"{result['run']}: {verdict}{rest}", *result["flaws"]])))
        trusted = dict.fromkeys(f"  {item}" for result in results for item in result["unchecked"])
        show_notes([*(different_worlds(runs) if compared != runs else ()), "Not checked:", *trusted])
    raise typer.Exit(int(any(result["flaws"] for result in results)))


def explain(
    folder: Folder,
    cell: Annotated[str, typer.Option(metavar="LAT,LON", help="A point in the cell, in degrees.")],
    slot: Annotated[int, typer.Option(help="Slots count from 0.")] = 0,
    json: Json = False,
) -> None:
    """Say who served a cell in a slot, and why."""
    from ..results.conditions import scenario_notes
    from ..results.explain import cell as explaining
    from ..results.explain.text import parts_of
    from ..store.folder import Run

    stored = Run(folder)
    answer = explaining.explain(stored, slot=stored.check_slot(slot), cell=explaining.find_cell(stored, cell))
    if json:
        return show_json(answer)
    print(
        "Cell {cell} at {lat_deg:g},{lon_deg:g} in slot {slot}: {users:,} users, {frames:,} frames, ".format(**answer)
        + f"{answer['throughput_bps'] / 1000:,.1f} kbit/s for each user."
    )
    for part in parts_of(answer):
        show_notes([part.title, ""])
        show_table(part.header, part.rows, part.left)
    show_notes([answer["reason"], *scenario_notes([stored.scenario])])


def export(
    folder: Folder,
    formats: Annotated[
        list[str] | None, typer.Option("--format", help="csv, geojson, handovers or beams. Repeatable; default: all.")
    ] = None,
    slots: Annotated[
        list[int] | None, typer.Option("--slot", help="Repeatable. Default: all, and the first for geojson and beams.")
    ] = None,
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="Default: RUN/export.")] = None,
) -> None:
    """Write a run as CSV, GeoJSON, a handover log and a frame-by-frame beam plan."""
    from ..results import export as exporting
    from ..store.folder import Run

    stored = Run(folder)
    if not stored.complete:
        say(f"warning: {folder} is incomplete, with {stored.progress}.")
    for path in exporting.export(stored, out or folder / "export", formats or exporting.FORMATS, slots or ()):
        print(printable(path))
