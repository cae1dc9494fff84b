"""The files that a scenario reads, and whether they have changed."""

import operator
from collections.abc import Mapping
from pathlib import Path

from .files.patterns import matching_files
from .files.side_files import every_side_file
from .files.text import sha256
from .progress import stage
from .scenario.keys import Scenario
from .scenario.loading import FILE_KEYS


def _named(scenario: Scenario, key: str) -> list[Path]:
    name = operator.attrgetter(key)(scenario)
    if name is None:
        return []
    return matching_files(name) if key == "population.file" else [Path(name)]


def _hashes(key: str, paths: list[Path]) -> dict[str, str]:
    files = [file for path in paths for file in (path, *every_side_file(path))]
    hashes = {}
    for number, file in enumerate(files):
        with stage(f"hashing {file.name}"):
            hashes[f"{key}:{number}:{file.name}" if number else key] = sha256(file)
    return hashes


def hash_inputs(scenario: Scenario) -> dict[str, str]:
    """The SHA-256 of each input file, by its scenario key. Further files of a key have it as their prefix."""
    return {label: digest for key in FILE_KEYS for label, digest in _hashes(key, _named(scenario, key)).items()}


def changed_inputs(scenario: Scenario, stored: Mapping[str, str], with_side_files: bool = True) -> list[str]:
    """The keys whose files are not those of `stored`. A key whose files are all gone has not changed."""
    changed = []
    for key in FILE_KEYS:
        if present := [path for path in _named(scenario, key) if path.exists()]:
            now = _hashes(key, present)
            then = {label: digest for label, digest in stored.items() if label.partition(":")[0] == key}
            if now.get(key) != then.get(key) or (with_side_files and now != then):
                changed.append(key)
    return changed
