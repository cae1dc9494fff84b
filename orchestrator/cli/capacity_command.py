"""`fairbeam capacity`."""

import dataclasses
from typing import Annotated

import typer

from .flags import Address, Json, Out, Resume, RuntimeName, Settings
from .jobs import out_folder, overrides_of
from .terminal import printable, progress_bars, show_json, show_notes, show_table


def capacity(
    scenario: Annotated[
        str | None, typer.Argument(metavar="[SCENARIO]", help="A TOML file or a built-in name. Default: broadband.")
    ] = None,
    satisfied: Annotated[
        float | None, typer.Option(help="The share of users who must get demand.user_mbps. Default: 0.95.")
    ] = None,
    instants: Annotated[
        int | None, typer.Option(help="How many instants of a day to try. Default: enough for an interval within 10%.")
    ] = None,
    contention: Annotated[
        float | None, typer.Option(help="Subscribers for each active user. Default: 20, an assumption.")
    ] = None,
    out: Out = None,
    settings: Settings = None,
    runtime: RuntimeName = None,
    address: Address = None,
    resume: Resume = False,
    json: Json = False,
) -> None:
    """Find the most active users that a country can have, and what binds. The same --out goes on where it stopped."""
    from ...sims.scenario.loading import check_scenario, load_scenario
    from ..studies.capacity.answer import Question, figure_rows, limit_lines
    from ..studies.capacity.study import PLAN, find_capacity, stored_plan
    from ..studies.runtimes import Options

    out, overrides = out_folder(out, scenario or "broadband", "capacity", resume), overrides_of(settings, None)
    begun = stored_plan(out) if resume else None
    if begun and scenario is None:
        checked = check_scenario(begun["scenario"], str(out / PLAN), overrides)
    else:
        checked = load_scenario(scenario or "broadband", overrides)
    flags = {"satisfied": satisfied, "instants": instants, "contention": contention}
    given = {name: value for name, value in flags.items() if value is not None}
    question = dataclasses.replace(begun["question"] if begun else Question(), **given)
    with progress_bars() as progress:
        result = find_capacity(checked, question, out, Options(runtime, address, resume=resume, progress=progress))
    if json:
        return show_json(result.summary)
    print(printable(result.sentence))
    if rows := figure_rows(result):
        print()
        show_table(["", ""], rows)
    if result.interval:
        show_notes([result.interval])
    if limits := limit_lines(result):
        show_notes(["What binds, as shares of the users who are not satisfied:", *(f"- {line}" for line in limits)])
    show_notes(["Assumptions:", *(f"- {line}" for line in result.assumptions), "", f"Report: {out / 'report.html'}"])
