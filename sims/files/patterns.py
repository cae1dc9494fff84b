"""From a name, a pattern such as tiles/*.tif, or a list of them, to files."""

import os
import re
from collections.abc import Sequence
from pathlib import Path

from .source import is_companion


def matching_files(names: str | Sequence[str]) -> list[Path]:
    """In the order given, each once. A name that matches nothing stays as it is, for its reader to report."""
    found: dict[str, Path] = {}
    for name in [names] if isinstance(names, str) else names:
        for path in _matches(Path(name)) or [Path(name)]:
            found.setdefault(os.path.realpath(path), path)
    return list(found.values())


def _matches(pattern: Path) -> list[Path]:
    if os.path.exists(pattern) or not re.search(r"[*?[]", str(pattern)):
        return []
    # A folder that exists is meant as it is spelt, even with brackets in its name.
    folder = next(parent for parent in pattern.parents if os.path.isdir(parent))
    try:
        files = sorted(path for path in folder.glob(str(pattern.relative_to(folder))) if path.is_file())
    except (ValueError, OSError):  # such as ** within a name
        return []
    return [path for path in files if not is_companion(path.name)] or files
