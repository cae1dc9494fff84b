"""What tells one build of fairbeam, with its libraries, from another."""

import hashlib
import itertools
import re
import sys
from functools import cache
from importlib.metadata import distributions, requires, version
from importlib.resources import files
from pathlib import Path

_PACKAGES = ("sims", "proto", "agents", "orchestrator")


@cache
def build_name() -> str:
    """The version alone would miss an edited checkout, and two commits of one version."""
    digest = hashlib.sha256()
    for package in _PACKAGES:
        folder = Path(str(files(f"fairbeam.{package}")))
        for path in sorted(folder.rglob("*")):
            if (
                path.suffix in (".py", ".toml", ".json")
                and path.is_file()
                and "public" not in path.relative_to(folder).parts
            ):
                digest.update(f"{package}/{path.relative_to(folder).as_posix()}\0".encode() + path.read_bytes())
    return f"fairbeam {version('fairbeam')}, build {digest.hexdigest()[:16]}"


@cache
def build_digest() -> str:
    """With Python and the libraries."""
    digest = hashlib.sha256(f"{build_name()} {sys.version}".encode())
    # Importing Ray puts its own copies of some libraries first on the path.
    path = [folder for folder in sys.path if Path(folder).name != "thirdparty_files"]
    for requirement in requires("fairbeam") or ():
        name = re.split(r"[^\w.-]", requirement, maxsplit=1)[0]
        for found in itertools.islice(distributions(name=name, path=path), 1):
            digest.update(f"{name}=={found.version}".encode())
    return digest.hexdigest()
