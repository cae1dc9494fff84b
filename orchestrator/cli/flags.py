"""The arguments and flags that several commands share."""

from pathlib import Path
from typing import Annotated

import typer

from ...agents.policies import built_in

POLICY_HELP = f"{', '.join(built_in())}; or your own module:function, module:Class or grpc://HOST:PORT."
Source = Annotated[
    str | None,
    typer.Argument(metavar="[SCENARIO]", help="A TOML file, or europe (default), broadband, earth, outage or surge."),
]
Folder = Annotated[Path, typer.Argument(metavar="RUN", help="A run folder.")]
Policies = Annotated[
    list[str] | None, typer.Option("--policy", help=f"{POLICY_HELP} Repeatable; default: the first four.")
]
Out = Annotated[Path | None, typer.Option(metavar="DIR", help="Where to write. Default: a new folder under ./runs.")]
Slots = Annotated[int | None, typer.Option(help="How many slots to run.")]
Settings = Annotated[list[str] | None, typer.Option("--set", metavar="KEY=VALUE", help="Override a key. Repeatable.")]
RuntimeName = Annotated[str | None, typer.Option(metavar="ray|local", help="Default: ray, and local for earth.")]
Address = Annotated[str | None, typer.Option(metavar="HOST:PORT", help="Join a running Ray cluster.")]
Realtime = Annotated[bool, typer.Option("--realtime", help="Agents keep the wall clock; computing time is real.")]
Resume = Annotated[bool, typer.Option("--resume", help="Finish what is in --out.")]
Json = Annotated[bool, typer.Option("--json", help="Print the result alone, as JSON.")]
