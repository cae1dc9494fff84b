"""The commands that run the live service, and that steer it."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from ...sims.errors import MAX_SLOTS, InputError, quote
from .flags import POLICY_HELP, Address, Json, Settings, Source
from .jobs import overrides_of, scenario_for, show_runs, stored_policies
from .terminal import keep_a_log, printable, say, show_json, show_notes, show_table

if TYPE_CHECKING:
    from ..service.client import Client
    from ..service.service_info import ServiceInfo

_WATCHED = {
    "geometric_mean_bps": "kbit/s",
    "jain": "Jain",
    "served_fraction": "served",
    "handovers": "handovers",
    "missed_plans": "missed plans",
    "lost_messages": "lost messages",
}
FirstSlot = Annotated[int | None, typer.Option("--slot", help="The first slot. Default: the earliest possible.")]


def _port(what: str) -> Any:
    return typer.Option(min=0, max=65535, metavar="PORT", help=f"For {what}. Default: a free one.", show_default=False)


def serve(
    scenario: Source = None,
    policy: Annotated[str | None, typer.Option(help=f"{POLICY_HELP} Default: ground-market.")] = None,
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="A new folder, or a service's, to go on.")] = None,
    slots: Annotated[int | None, typer.Option(min=1, max=MAX_SLOTS, help="Stop when the folder has so many.")] = None,
    settings: Settings = None,
    runtime: Annotated[str | None, typer.Option(metavar="ray|local", help="Default: ray.")] = None,
    address: Address = None,
    host: Annotated[str, typer.Option(help="Where to listen. Beyond loopback, TLS is always used.")] = "127.0.0.1",
    grpc_port: Annotated[int, _port("the API")] = 0,
    http_port: Annotated[int, _port("the page and the metrics")] = 0,
    allow_host: Annotated[list[str] | None, typer.Option(metavar="NAME", help="A name that browsers use.")] = None,
    cert: Annotated[Path | None, typer.Option(metavar="PEM", help="A certificate for the API and the page.")] = None,
    key: Annotated[Path | None, typer.Option(metavar="PEM", help="Its private key.")] = None,
    keep_hours: Annotated[
        float | None,
        typer.Option(metavar="HOURS", help="Delete older slots' bulky tables. Default: as before, or inf."),
    ] = None,
) -> None:
    """Run one policy in real time until it is stopped, with a gRPC API and a live page."""
    from ...agents.policies import find_policy
    from ..service import serving
    from ..service.access_control import Listening
    from ..store.folder import Run
    from ..studies.runs import free_folder
    from ..studies.runtimes import Options

    folder = out or free_folder(f"{Path(scenario or 'europe').stem}-serve")
    begun = Run(folder) if (folder / "run.json").exists() else None
    checked = scenario_for(scenario, overrides_of(settings, None), begun)
    chosen = find_policy(policy or (stored_policies([begun.policy])[0] if begun else "ground-market"))

    def announce(info: "ServiceInfo", slot: int) -> None:
        page = info.page(with_token=sys.stderr.isatty())  # a log must not get the token
        say(f"Serving {chosen.name} into {folder}, from slot {slot}.\ngRPC: {info.grpc}\nPage: {page}")
        say(f"Steer it with: fairbeam control {folder} status | page | set | event | pending | cancel | watch | stop")

    keep_a_log()
    listening = Listening(host, grpc_port, http_port, allow_host or (), cert, key)
    options = Options(runtime, address)
    run = serving.serve(serving.Order(folder, checked, chosen, options, listening, slots, announce, keep_hours))
    if run.finished_slots:
        show_runs([run], folder / "report.html", None)


control = typer.Typer(no_args_is_help=True, rich_markup_mode=None, subcommand_metavar="COMMAND")


@control.callback()
def _find(
    context: typer.Context,
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="The service's folder, or a copy of its service.json.")],
) -> None:
    """Watch and steer a running service."""
    context.obj = folder


def _client(context: typer.Context) -> "Client":
    from ..service.client import connect

    return context.with_resource(connect(context.obj))


def _texts(figures: dict[str, float]) -> dict[str, str]:
    from ..engine.figures import FIGURES

    def text(name: str) -> str:
        figure, value = FIGURES[name], figures[name]
        plain = f"{value:,}" if figure.kind is int else figure.unit.text(value)
        return plain + figure.mark(value, figures.get("served_fraction"))

    return {label: text(name) for name, label in _WATCHED.items() if name in figures}


def _footnote(figures: dict[str, float]) -> str | None:
    from ..engine.figures import FOOTNOTE, MARK

    return FOOTNOTE if any(text.endswith(MARK) for text in _texts(figures).values()) else None


def _brief(value: Any) -> Any:
    return f"{len(value)} entries" if isinstance(value, list) else value


@control.command()
def status(context: typer.Context, json: Json = False) -> None:
    """Show its state, the last slot's figures, the keys that can change, and the faults."""
    found = _client(context).status()
    if json:
        return show_json(found)
    rows = [[name, value] for name, value in found.items() if not isinstance(value, dict | list | None)]
    rows += [*map(list, _texts(found["figures"]).items())]
    rows += [[key, _brief(value)] for key, value in found["keys"].items()]
    for event in found["events"]:
        rows.append([f"event {event['number']}", " ".join(f"{key}={value}" for key, value in event["keys"].items())])
    show_table(["", ""], rows, left=2)
    if footnote := _footnote(found["figures"]):
        show_notes([footnote])


@control.command()
def page(context: typer.Context) -> None:
    """Print the live page's address, with the token in it."""
    print(printable(_client(context).page))


@control.command("set")
def set_keys(
    context: typer.Context,
    settings: Annotated[list[str], typer.Argument(metavar="KEY=VALUE...", help="Such as network.loss=0.1.")],
    slot: FirstSlot = None,
    json: Json = False,
) -> None:
    """Change latency, jitter, loss or demand."""
    first = _client(context).set(overrides_of(settings, None), slot=slot)
    return show_json({"slot": first}) if json else print(f"It holds from slot {first}.")


@control.command()
def event(
    context: typer.Context,
    words: Annotated[
        list[str],
        typer.Argument(metavar="KIND [KEY=VALUE]... | end NUMBER", help="As in a scenario: satellite satellite=290."),
    ],
    slot: FirstSlot = None,
    slots: Annotated[int | None, typer.Option(help="How many slots it lasts. Default: until it is ended.")] = None,
    json: Json = False,
) -> None:
    """Start a fault, or end one."""
    if words[0] == "end":
        if len(words) != 2 or not (words[1].isascii() and words[1].isdecimal()) or slots is not None:
            raise InputError("event end takes one number, and no --slots. `status` lists the events.")
        number, done = int(words[1]), "is over"
        first = _client(context).end_event(number, slot=slot)
    else:
        keys = overrides_of([f"kind={words[0]}" if "=" not in words[0] else words[0], *words[1:]], None)
        for flag in {"slot", "slots"} & keys.keys():
            raise InputError(f"{flag} is not a key of an event. Write it as --{flag}.")
        if "kind" not in keys:
            raise InputError(f"{quote(words[0])} is not a kind of event. Start with one, such as controller.")
        (number, first), done = _client(context).start_event(**keys, slot=slot, slots=slots), "holds"
    return show_json({"event": number, "slot": first}) if json else print(f"Event {number} {done} from slot {first}.")


@control.command()
def pending(context: typer.Context, json: Json = False) -> None:
    """List the changes whose slots have not begun."""
    changes = _client(context).pending()
    if json:
        return show_json(changes)
    if not changes:
        return print("No change is pending.")
    rows = [[str(own["number"]), str(own["slot"]), _change_text(own)] for own in changes]
    show_table(["change", "from slot", ""], rows, left=3)


def _change_text(change: dict[str, Any]) -> str:
    if change["event"] is None:
        return " ".join(["set", *(f"{key}={_brief(value)}" for key, value in change["keys"].items())])
    keys = (f"{key}={value}" for key, value in change["keys"].items())
    return " ".join([f"{change['action']} event {change['event']}:", *keys])


@control.command()
def cancel(
    context: typer.Context,
    number: Annotated[int, typer.Argument(metavar="NUMBER", help="A change's, as `pending` lists it.")],
    json: Json = False,
) -> None:
    """Take back a pending change."""
    slot = _client(context).cancel(number)
    said = f"Change {number}, for slot {slot}, is cancelled."
    return show_json({"change": number, "slot": slot}) if json else print(said)


@control.command()
def watch(
    context: typer.Context,
    slots: Annotated[int | None, typer.Option(min=1, help="End after so many. Default: when the service does.")] = None,
    json: Annotated[bool, typer.Option("--json", help="A line of JSON for each slot.")] = False,
) -> None:
    """Print each slot's figures as it begins."""
    from itertools import islice
    from json import dumps

    explained = json
    for slot in islice(_client(context).follow(schedule=False), slots):
        if slot.skipped:
            say(f"warning: {slot.skipped} slots went by unread. The run folder has them.")
        text = ", ".join(f"{value} {label}" for label, value in _texts(slot.figures).items())
        print(dumps({"slot": slot.slot, **slot.figures}) if json else f"slot {slot.slot}: {text}", flush=True)
        if not explained and (footnote := _footnote(slot.figures)):
            say(footnote)
            explained = True


@control.command()
def stop(context: typer.Context, json: Json = False) -> None:
    """Stop it, and wait until its run folder is complete."""
    last = _client(context).stop()
    return show_json(last) if json else print(f"Stopped after {last['finished_slots']:,} slots.")
