"""What users of fairbeam can rely on, as named facts read from whichever fairbeam is installed.

Each fact stands alone, so an addition makes a new one and changes no other. What a caller must give is one fact,
because adding to that breaks callers. To freeze a release, run this with that release's Python:

    python tests/public_surface.py > tests/released-surface.json
"""

import contextlib
import csv
import inspect
import io
import json
import operator
import tempfile
from datetime import datetime
from functools import cached_property
from importlib.metadata import entry_points
from pathlib import Path
from typing import Literal, get_args, get_origin
from unittest import mock

import fairbeam
import numpy as np
import pyarrow.parquet as pq
import typer
from fairbeam.proto import agent_pb2, messages
from google.protobuf.descriptor_pb2 import FieldDescriptorProto, FileDescriptorProto
from pydantic import BaseModel

# Nothing public lists these, so they are copied from docs/python.md and docs/scenario.md.
RUN_ATTRIBUTES = "path policy complete finished_slots scenario summary"
RESULT_ATTRIBUTES = "frames utility bound gap prices status unserved_cells unserved_users solve_s"
PROBLEM_ATTRIBUTES = (
    "users worth previous links.rate_bps links.cell links.satellite links.cells links.satellites links.start "
    "rules.frames rules.beams rules.budget rules.handover_cost"
)
BUILT_IN_SCENARIOS = ("europe", "earth", "outage", "surge")
CONSTELLATIONS = ("paper", "starlink", "oneweb", "kuiper", "telesat", "iridium")
RADIOS = ("paper", "3gpp-s-band", "3gpp-ka-band")

TINY = {"slots": 2, "region.south": 47, "region.north": 49, "region.west": 10, "region.east": 12, "cells.size_deg": 1}
LINKS = {"cell": ["a", "a", "b"], "satellite": [1, 2, 1], "users": [30, 30, 10], "rate_bps": [9e7, 8e7, 7e7]}


class Surface:
    """A method for each of `PARTS`, which yields its facts as (name, value). Runs are written into `folder`."""

    PARTS = ("functions", "attributes", "commands", "scenario_keys", "presets", "run_folder", "exports", "protocol")

    def __init__(self, folder):
        self.folder = Path(folder)

    def facts(self, part):
        """One part, as it reads back from JSON."""
        return json.loads(json.dumps(dict(getattr(self, part)()), default=str))

    @cached_property
    def run(self):
        return fairbeam.run(fairbeam.load_scenario("europe", TINY), out=self.folder / "run", runtime="local")

    @cached_property
    def command(self):
        """The Typer app that the installed script calls."""
        (script,) = entry_points(group="console_scripts", name="fairbeam")
        with mock.patch.object(typer.Typer, "__call__", autospec=True) as call, mock.patch("signal.signal"):
            script.load()()
        return typer.main.get_command(call.call_args.args[0])

    def functions(self):
        for name in fairbeam.__all__:
            thing = getattr(fairbeam, name)
            if inspect.isclass(thing):
                yield name, "exception" if issubclass(thing, Exception) else "class"
            elif not callable(thing):
                yield name, thing
            else:
                yield name, "function"
                yield from parameters(name, thing)
        yield from parameters("Run.table", self.run.table)

    def attributes(self):
        problems = []

        def serve_nobody(problem):
            problems.append(problem)
            return np.zeros(len(problem.links), int)

        fairbeam.solve(**LINKS, frames=100, beams=1, policy=serve_nobody)
        samples = (
            ("Run", fairbeam.open_run(self.run.path), RUN_ATTRIBUTES),
            ("Result", fairbeam.solve(**LINKS, frames=100, beams=1), RESULT_ATTRIBUTES),
            ("Problem", problems[0], PROBLEM_ATTRIBUTES),
        )
        for owner, sample, names in samples:
            yield owner, isinstance(sample, getattr(fairbeam, owner))
            for name in names.split():
                with contextlib.suppress(AttributeError):
                    yield f"{owner}.{name}", kind_of(operator.attrgetter(name)(sample))

    def commands(self):
        return command_facts("fairbeam", self.command)

    def scenario_keys(self):
        return key_facts(fairbeam.Scenario, "")

    def presets(self):
        """The values too, since a scenario that names a preset means them."""
        for name in BUILT_IN_SCENARIOS:
            with contextlib.suppress(fairbeam.InputError):
                yield f"scenario {name}", kind_of(fairbeam.load_scenario(name))
        for name in CONSTELLATIONS:
            with contextlib.suppress(fairbeam.InputError):
                shells = fairbeam.load_scenario("europe", {"constellation.preset": name}).constellation.shells
                yield f"constellation {name}", f"{len(shells)} shells"
                for key in type(shells[0]).model_fields:
                    yield f"constellation {name}: {key}", [getattr(shell, key) for shell in shells]
        for name in RADIOS:
            with contextlib.suppress(fairbeam.InputError):
                for key, value in fairbeam.load_scenario("europe", {"radio.preset": name}).radio:
                    yield f"radio {name}: {key}", round(value, 6) if isinstance(value, float) else value

    def run_folder(self):
        for path in sorted(self.run.path.iterdir()):
            if not path.name.startswith("."):
                yield path.name, "present"
        for path in sorted(self.run.path.glob("*.parquet")):
            offered = self.run.table(path.stem).column_names
            for field in pq.read_table(path).schema:
                if field.name in offered:
                    yield f"{path.name}: {field.name}", str(field.type)
        record = json.loads((self.run.path / "run.json").read_text())
        for title, keys in (
            ("run.json", record),
            ("run.json area", record["area"]),
            ("run.json summary", record["summary"]),
            ("Run.summary", self.run.summary),
        ):
            for key, value in keys.items():
                yield f"{title}: {key}", kind_of(value)

    def exports(self):
        out = self.folder / "export"
        formats = [word for name in ("csv", "geojson", "handovers", "beams") for word in ("--format", name)]
        with contextlib.redirect_stdout(io.StringIO()):
            self.command.main(["export", str(self.run.path), "--out", str(out), *formats], standalone_mode=False)
        for path in sorted(out.glob("*.csv")):
            for column in next(csv.reader(path.read_text(encoding="utf-8").splitlines())):
                yield f"{path.name}: {column}", "column"
        for path in sorted(out.glob("*.geojson")):
            for name in json.loads(path.read_text())["features"][0]["properties"]:
                yield f"{path.name}: {name}", "property"

    def protocol(self):
        file = FileDescriptorProto.FromString(agent_pb2.DESCRIPTOR.serialized_pb)
        for service in file.service:
            for method in service.method:
                takes = "stream " * method.client_streaming + method.input_type
                gives = "stream " * method.server_streaming + method.output_type
                yield f"rpc {file.package}.{service.name}.{method.name}", f"{takes} -> {gives}"
        for message in file.message_type:
            yield f"message {message.name}", file.package
            for field in message.field:
                scalar = FieldDescriptorProto.Type.Name(field.type).removeprefix("TYPE_").lower()
                repeated = "repeated " * (field.label == field.LABEL_REPEATED)
                yield f"field {message.name}.{field.name}", f"{repeated}{field.type_name or scalar} = {field.number}"
            for enum in message.enum_type:
                for value in enum.value:
                    yield f"enum {message.name}.{enum.name}.{value.name}", value.number
        # A receiver refuses a body of any other schema, so a new column is a change.
        for kind, schema in messages.SCHEMAS.items():
            yield f"body {kind}", [f"{field.name}: {field.type}{' or null' * field.nullable}" for field in schema]


def kind_of(value):
    if isinstance(value, np.ndarray):
        return "array of " + {"b": "bool", "i": "int", "f": "float"}.get(value.dtype.kind, str(value.dtype))
    if isinstance(value, np.generic):
        return kind_of(value.item())
    return "Path" if isinstance(value, Path) else type(value).__name__


def parameters(name, function):
    required = []
    for position, parameter in enumerate(inspect.signature(function).parameters.values()):
        fact = {"kind": parameter.kind.description}
        if parameter.kind is not parameter.KEYWORD_ONLY:
            fact["position"] = position
        if parameter.default is not parameter.empty:
            fact["default"] = parameter.default
        elif parameter.kind not in (parameter.VAR_POSITIONAL, parameter.VAR_KEYWORD):
            required.append(parameter.name)
        yield f"{name}({parameter.name})", fact
    yield f"{name} requires", sorted(required)


def command_facts(name, command):
    """An argument goes by its position and an option by its flags: their names in Python are not public."""
    required, position = [], 0
    for parameter in command.params:
        if parameter.param_type_name == "argument":
            position += 1
            spellings = [f"argument {position}"]
        else:
            spellings = [*parameter.opts, *parameter.secondary_opts]
        fact = {
            "takes a value": not getattr(parameter, "is_flag", False),
            "repeats": parameter.multiple or parameter.nargs == -1,
            "default": parameter.default,
        }
        for spelling in spellings:
            yield f"{name} {spelling}", fact
        if parameter.required:
            required.append(spellings[0])
    yield f"{name} requires", sorted(required)
    for word, inner in getattr(command, "commands", {}).items():
        yield from command_facts(f"{name} {word}", inner)


def within(annotation):
    """The annotation and all that it is built from."""
    yield annotation
    for argument in get_args(annotation):
        yield from within(argument)


def key_facts(model, prefix):
    """The keys of a section, which are the attributes of a `Scenario` too."""
    for name, field in model.model_fields.items():
        key = prefix + name
        yield key, {} if field.is_required() else {"default": field.get_default(call_default_factory=True)}
        for part in within(field.annotation):
            if get_origin(part) is Literal:
                for choice in get_args(part):
                    yield f"{key} = {choice}", "choice"
            elif part in (bool, int, float, str, datetime):
                yield f"{key} takes {part.__name__}", "type"
            elif inspect.isclass(part) and issubclass(part, BaseModel):
                yield from key_facts(part, f"{key}.")


def as_text(surface):
    """JSON with a line for each fact."""
    parts = []
    for part in surface.PARTS:
        lines = (f"    {json.dumps(name)}: {json.dumps(value)}" for name, value in surface.facts(part).items())
        parts.append(f'  "{part}": {{\n' + ",\n".join(lines) + "\n  }")
    return "{\n" + ",\n".join(parts) + "\n}"


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        print(as_text(Surface(scratch)))
