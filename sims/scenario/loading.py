"""From a scenario file or a built-in name, and overrides, to a checked `Scenario`."""

import copy
import os
import re
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any, get_args

from pydantic import BaseModel, ValidationError

from ..errors import MAX_SCENARIO_BYTES, InputError, quote, suggest
from ..files.text import check_nesting, read_text
from ..files.toml import lower_keys, parse_toml, respell
from . import presets
from .fields import preset_named
from .keys import ALTERNATIVES, Scenario

BUILT_IN = {path.stem: path for path in sorted(Path(__file__).parent.glob("*.toml"))}
FILE_KEYS = ("region.file", "population.file", "constellation.file", "network.gateway_file", "demand.file")
_TEXT_KEYS = (*FILE_KEYS, "start", "constellation.name", "cluster.controller_resource")
_POPULATION_NAMES = ("population.column", "population.layer")
_NAME_KEYS = ("region.country", "region.name")
_SHELL_KEY = re.compile(r"constellation\.shell\.\d+\.\w+")


def load_scenario(source: str | Path = "europe", overrides: Mapping[str, Any] | None = None) -> Scenario:
    """Load a TOML file or a built-in scenario. `overrides` maps dotted keys, such as "radio.beams", to values.

    Paths in the file are relative to the file, and paths in `overrides` to the working directory.
    """
    path = Path(source)
    if not os.path.isfile(path) and str(source) in BUILT_IN:
        path = BUILT_IN[str(source)]
    elif not os.path.exists(path):
        raise InputError(f"{source}: no such file or built-in scenario. {suggest(str(source), BUILT_IN)}")
    keys = parse_toml(source, read_text(path, MAX_SCENARIO_BYTES), Scenario.model_fields)
    _anchor_paths(keys, path.parent)
    return check_scenario(keys, str(source), overrides or {})


def check_scenario(keys: dict[str, Any], place: str, overrides: Mapping[str, Any]) -> Scenario:
    keys = copy.deepcopy(keys)
    overrides = {key.strip().lower(): value for key, value in overrides.items()}
    in_shells = {key: value for key, value in overrides.items() if _SHELL_KEY.fullmatch(key)}
    for key, value in overrides.items():
        if key not in in_shells:
            _override(keys, key, lower_keys(key, _absolute(Path(), value) if key in FILE_KEYS else value), overrides)
    for key, value in in_shells.items():
        _spell_out_shells(keys, key)
        _override(keys, key, value, overrides)
    try:
        return Scenario.model_validate(keys)
    except ValidationError as failure:
        errors = sorted(failure.errors(), key=lambda error: error["type"] != "extra_forbidden")
        raise InputError("\n".join(dict.fromkeys(_explain(error, place, overrides) for error in errors[:5]))) from None


def _spell_out_shells(keys: dict[str, Any], key: str) -> None:
    """Put a preset's shells in its place, so that one of them can be changed."""
    fleet = keys.setdefault("constellation", {})
    if isinstance(fleet, dict) and "shell" not in fleet:
        if "file" in fleet:
            raise InputError(f"--set {key}: a file of elements has no shells. Remove this, or constellation.file.")
        try:
            fleet["shell"] = copy.deepcopy(preset_named(fleet.pop("preset", "paper"), presets.CONSTELLATIONS))
        except ValueError as error:
            raise InputError(f"constellation.preset: {error}") from None


def split_setting(text: str) -> tuple[str, str]:
    key, equals, value = text.partition("=")
    if not equals or not key.strip():
        raise InputError(f"{quote(text)} is not a setting. Write it as key=value, such as handover_cost=0.2.")
    return key.strip().lower(), value.strip()


def parse_value(key: str, text: str) -> Any:
    """A value from the command line: TOML, except that text needs no quotes."""
    if key == "population.file" and text.startswith("[") and text.endswith("]") and not os.path.exists(text):
        names = parse_value("names", text)
        return names if isinstance(names, list) else [name.strip() for name in text[1:-1].split(",")]
    if key == "network.gateway_filter":
        conditions = parse_value("conditions", text) if text.startswith("[") else None
        return conditions if isinstance(conditions, list) else re.sub(r"(?s)^\[(.*)\]$", r"\1", text)
    if key in (*_TEXT_KEYS, *_POPULATION_NAMES) and not text.startswith(('"', "'")):
        return text
    if key in _NAME_KEYS and not re.match(r"""\[?\s*["']""", text):
        return _bare_names(key, text)
    check_nesting(key, text)
    spelt = respell(key, text)
    try:
        return tomllib.loads(f"value = {spelt}")["value"]
    except ValueError:
        return text


def _bare_names(key: str, text: str) -> str | list[str]:
    """Kenya, or [Kenya,Uganda], which is what a shell leaves of a list in quotes."""
    if not text.startswith("["):
        return text
    if not text.endswith("]") or "[" in text[1:]:
        raise InputError(f'{key}: {quote(text)} is not one list. Write each list as ["Kenya", "Uganda"], in quotes.')
    return [name.strip() for name in text[1:-1].split(",") if name.strip()]


def _absolute(folder: Path, path: Any) -> Any:
    """A path, or each of a list. Anything else is left for the scenario's checks."""
    if isinstance(path, list | tuple):
        return [_absolute(folder, each) if isinstance(each, str | Path) else each for each in path]
    if not isinstance(path, str | Path):
        return path
    return os.path.abspath(folder / os.path.expanduser(str(path).strip().replace("\0", "?")))


def _anchor_paths(keys: dict[str, Any], folder: Path) -> None:
    for dotted in FILE_KEYS:
        section, key = dotted.split(".")
        if isinstance(keys.get(section), dict) and key in keys[section]:
            keys[section][key] = _absolute(folder, _with_slashes(keys[section][key]))


def _with_slashes(path: Any) -> Any:
    if isinstance(path, list):
        return [_with_slashes(each) for each in path]
    return path.replace("\\", "/") if isinstance(path, str) else path


def _override(keys: dict[str, Any], dotted: str, value: Any, overrides: Mapping[str, Any]) -> None:
    *parents, last = parts = dotted.split(".")
    table: Any = keys
    for depth, part in enumerate(parts):
        index: Any = part
        if isinstance(table, list) and part.isdecimal() and int(part) < len(table):
            index = int(part)
        elif not isinstance(table, dict) or part.isdecimal():
            raise InputError(
                f"--set {dotted}: {'.'.join(parts[:depth])} has no entry {quote(part)}. Lists count from 0."
            )
        if depth == len(parents):
            table[index] = value
        else:
            table = table.setdefault(part, {}) if isinstance(table, dict) else table[index]
    groups = ALTERNATIVES.get(".".join(parents), ())
    if any(last in group for group in groups):
        for key in (key for group in groups if last not in group for key in group):
            if f"{parents[0]}.{key}" not in overrides:
                keys[parents[0]].pop(key, None)


def _model_in(annotation: Any) -> type[BaseModel] | None:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return annotation
    return next(filter(None, map(_model_in, get_args(annotation))), None)


def known_keys(model: type[BaseModel] = Scenario, prefix: str = "") -> list[str]:
    """Every dotted key, sections too."""
    keys = []
    for name, field in model.model_fields.items():
        inner = _model_in(field.annotation)
        keys += [prefix + name, *(known_keys(inner, f"{prefix}{name}.") if inner else [])]
    return keys


def _explain(error: Any, place: str, overrides: Mapping[str, Any]) -> str:
    key = ".".join(str(part) for part in error["loc"])
    if key and any(f"{key}.".startswith(f"{other}.") or other.startswith(f"{key}.") for other in overrides):
        place = "--set" if error["type"] != "value_error" or key in overrides else f"{place} with --set"
    if error["type"] == "extra_forbidden":
        key = next((other for other in overrides if other.startswith(f"{key}.")), key)
        plain = ".".join(part for part in key.split(".") if not part.isdecimal())
        elsewhere = [known for known in known_keys() if known.split(".")[-1] == plain.split(".")[-1]]
        if len(elsewhere) == 1 and "." not in elsewhere[0]:
            return f'{place}: unknown key {quote(key)}. Did you mean "{elsewhere[0]}", above the first [section]?'
        cure = f'Did you mean "{elsewhere[0]}"?' if len(elsewhere) == 1 else suggest(plain, known_keys())
        return f"{place}: unknown key {quote(key)}. {cure}"
    if error["type"] == "missing":
        return f"{place}: {key} is missing. Add it."
    if error["type"] == "value_error":
        reason = str(error["ctx"]["error"])
        return f"{place}: {key + ': ' if key else ''}{reason}{'' if reason.endswith(('?', '.')) else '.'}"
    wanted = {"model_type": f"should be a section, [{key}]", "list_type": f"should be a list, such as [[{key}]]"}
    should = wanted.get(error["type"], error["msg"].removeprefix("Input ").removeprefix("List "))
    return f"{place}: {key} is {quote(error['input'])}, but it {should}."
