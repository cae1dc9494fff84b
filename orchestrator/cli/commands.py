"""The `fairbeam` command. Each subcommand imports its own work, so that --help and errors come quickly."""

import os
import signal
import sys
from importlib.metadata import version
from pathlib import Path
from typing import Annotated

import typer

from ...agents.policies import POLICIES
from ...sims.errors import InputError, RunError
from .capacity_command import capacity
from .flags import (
    POLICY_HELP,
    Address,
    Json,
    Out,
    Policies,
    Realtime,
    Resume,
    RuntimeName,
    Settings,
    Slots,
    Source,
)
from .jobs import begun_run, out_folder, overrides_of, scenario_for, show_runs, stored_policies
from .service_commands import control, serve
from .stored_commands import explain, export, report, verify
from .terminal import printable, progress_bars, say, show_json, show_notes, show_table, stages_said, warnings_said

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None)


def _version(asked: bool) -> None:
    if asked:
        print(f"fairbeam {version('fairbeam')}")
        raise typer.Exit


@app.callback()
def _options(
    _: Annotated[bool, typer.Option("--version", callback=_version, is_eager=True, help="Show the version.")] = False,
) -> None:
    """Fair downlink scheduling for LEO constellations, decided on board or on the ground."""


@app.command()
def compare(
    scenario: Source = None,
    policy: Policies = None,
    out: Out = None,
    slots: Slots = None,
    settings: Settings = None,
    runtime: RuntimeName = None,
    address: Address = None,
    realtime: Realtime = False,
    resume: Resume = False,
    json: Json = False,
) -> None:
    """Run every policy on one scenario: a table, a report, and a run folder for each."""
    from ..studies.runs import compare_into
    from ..studies.runtimes import Options

    out = out_folder(out, scenario, "compare", resume)
    begun = begun_run(out, resume)
    checked = scenario_for(scenario, overrides_of(settings, slots), begun)
    policies = policy or (stored_policies(begun.record["compared"]) if begun else list(POLICIES))
    with progress_bars() as progress:
        runs = compare_into(out, checked, policies, Options(runtime, address, realtime, resume, progress))
    show_runs(runs, out / "report.html", {run.policy: run.summary for run in runs} if json else None)


@app.command()
def run(
    scenario: Source = None,
    policy: Annotated[str | None, typer.Option(help=f"{POLICY_HELP} Default: ground-market.")] = None,
    out: Out = None,
    slots: Slots = None,
    settings: Settings = None,
    runtime: RuntimeName = None,
    address: Address = None,
    realtime: Realtime = False,
    resume: Resume = False,
    json: Json = False,
) -> None:
    """Run one policy into a run folder."""
    from ..studies.runs import run_into
    from ..studies.runtimes import Options

    out = out_folder(out, scenario, "run", resume)
    begun = begun_run(out, resume)
    checked = scenario_for(scenario, overrides_of(settings, slots), begun)
    policy = policy or (stored_policies([begun.policy])[0] if begun else "ground-market")
    with progress_bars() as progress:
        result = run_into(out, checked, policy, Options(runtime, address, realtime, resume, progress))
    show_runs([result], out / "report.html", result.summary if json else None)


@app.command()
def solve(
    links: Annotated[Path, typer.Argument(help="Columns: cell, satellite, users, rate_bps, and optionally previous.")],
    frames: Annotated[int, typer.Option(help="Frames in the slot.")],
    beams: Annotated[int, typer.Option(help="Beams of each satellite.")],
    policy: Annotated[str, typer.Option(help="onboard, ground, ground-market or module:function.")] = "ground-market",
    handover_cost: Annotated[float, typer.Option(help="The share of its rate that a new link loses.")] = 0.0,
    out: Annotated[Path, typer.Option(help="Gets the columns cell, satellite, frames.")] = Path("schedule.csv"),
    json: Json = False,
) -> None:
    """Schedule one slot from your own link rates."""
    from ..studies.one_slot import solve_file

    with progress_bars():
        result = solve_file(links, out, policy, frames, beams, handover_cost)
    figures = {"policy": policy} | {name: value for name, value in vars(result).items() if name != "frames"}
    if json:
        return show_json(figures)
    forms = {
        "utility": ".6f",
        "bound": ".6f",
        "gap": ".4%",
        "unserved_cells": ",",
        "unserved_users": ",g",
        "solve_s": ".4f",
    }
    rows = [[name, "-" if figures[name] is None else format(figures[name], form)] for name, form in forms.items()]
    show_table(["", policy], [["status", result.status], *rows])
    print(printable(f"\nSchedule: {out}"))


@app.command()
def init(path: Annotated[Path, typer.Argument(help="The file to write.")] = Path("scenario.toml")) -> None:
    """Write a commented scenario to start from."""
    from ..store.writer import check_free, write_whole

    path = path / "scenario.toml" if path.is_dir() else path
    check_free(path.parent, (path.name,), "Give another name.")
    write_whole(path, lambda draft: draft.write_bytes((Path(__file__).parent / "template.toml").read_bytes()))
    print(printable(f"Wrote {path}. Edit it, and give it to fairbeam compare."))


@app.command()
def sweep(
    scenario: Source = None,
    vary: Annotated[list[str] | None, typer.Option(metavar="KEY=A,B,C", help="Values of a key. Repeatable.")] = None,
    seeds: Annotated[int, typer.Option(help="How many seeds, counting up from the scenario's.")] = 1,
    policy: Policies = None,
    out: Out = None,
    slots: Slots = None,
    settings: Settings = None,
    runtime: RuntimeName = None,
    address: Address = None,
    resume: Resume = False,
    json: Json = False,
) -> None:
    """Run every combination of keys, seeds and policies. Finished points are skipped."""
    from ..studies import sweep as sweeping
    from ..studies.runtimes import Options

    out, axes = out_folder(out, scenario, "sweep", resume), [sweeping.parse_axis(text) for text in vary or ()]
    with progress_bars() as progress:
        options = Options(runtime, address, resume=resume, progress=progress)
        design = sweeping.Design(
            scenario or "europe", overrides_of(settings, slots), axes, seeds, policy or list(POLICIES)
        )
        table, notes = sweeping.sweep(design, out, options)
    if json:
        return show_json(table.to_pylist())
    show_table(*sweeping.short_table(table))
    show_notes([*notes, f"Table and plots: {out}"])


@app.command()
def paper(
    scenario: Source = None,
    quick: Annotated[bool, typer.Option("--quick", help="6 slots and 4 handover costs, not 100 and 10.")] = False,
    out: Out = None,
    slots: Slots = None,
    settings: Settings = None,
    runtime: RuntimeName = None,
    address: Address = None,
    resume: Resume = False,
    json: Json = False,
) -> None:
    """Redraw the paper's five figures, and test its numeric claims."""
    from ..results.conditions import scenario_notes
    from ..studies.paper import redraw
    from ..studies.runtimes import Options

    out = out_folder(out, scenario, "paper", resume)
    with progress_bars() as progress:
        options = Options(runtime, address, resume=resume, progress=progress)
        claims = redraw(scenario or "europe", overrides_of(settings, slots), quick, out, options)
    if json:
        return show_json(claims)
    rows = [[c["claim"] + " *" * c["fitted"], c["measured"], "yes" if c["holds"] else "no"] for c in claims]
    show_table(["The paper", "Measured", "Holds"], rows, left=3)
    fitted = "* No independent test: the grid's edges and ground.beta were chosen with these figures in view."
    show_notes(
        [fitted, *scenario_notes([scenario_for(scenario, overrides_of(settings, slots), None)]), f"Figures: {out}"]
    )


for _command in (capacity, serve, report, verify, explain, export):
    app.command()(_command)
app.add_typer(control, name="control")


def main() -> None:
    for stop in (signal.SIGINT, signal.SIGTERM):  # a shell starts a background job with SIGINT ignored
        signal.signal(stop, signal.default_int_handler)
    try:
        with warnings_said(), stages_said():
            app()
    except (InputError, RunError) as error:
        say(error)
        sys.exit(2 if isinstance(error, InputError) else 1)
    except MemoryError:
        say("fairbeam ran out of memory. Use larger cells, a smaller region or fewer satellites, or give it more.")
        sys.exit(1)
    except OSError as error:
        say(f"{error.filename or 'fairbeam'}: {os.strerror(error.errno) if error.errno else error}.")
        sys.exit(2 if error.filename else 1)
