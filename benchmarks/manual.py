"""Holds the output that the manual prints to what the commands print now.

python benchmarks/manual.py

A `text` block shows some lines of the output of the command just before it. tests/test_docs.py compares them with
this module. It runs those in `TOO_SLOW` shortened, and so checks only their form; this script checks their figures,
and the table of effects in docs/study.md, in about ten minutes.
"""

import re
import shlex
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from functools import cache
from typing import NamedTuple

from fairbeam.orchestrator.studies.capacity.limits import LIMITS
from measuring import EXECUTABLE, ROOT, row

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
TOO_SLOW = ("fairbeam capacity", "fairbeam compare --set radio.interference=true --out counted")
FENCE = re.compile(r"(?ms)^ *```(\w*)\n(.*?)^ *```")
_FIGURE = re.compile(r"\d+(?:,\d{3})*(?:\.\d+)?")
_TOLERANCE = 0.005
"""As a share of the figure. A unit of its last digit is always allowed."""
_OWN_TOLERANCES = {"Gap": 0.2, "Handovers": 0.03, "Messages": 0.03, "Unserved": 0.03, "Users served": 0.0}
"""By the start of the line. Another processor's last digits settle near-ties otherwise, which moves the first four."""


class Block(NamedTuple):
    language: str
    text: str
    command: str | None
    """For a `text` block, the `fairbeam` command that ends the block before it."""


def commands_in(text: str) -> list[str]:
    return text.replace("\\\n", " ").splitlines()


def blocks_of(page: str) -> Iterator[Block]:
    last = ""
    for language, text in FENCE.findall(page):
        yield Block(language, text, last if language == "text" and last.startswith("fairbeam ") else None)
        last = commands_in(text)[-1] if language == "sh" else ""


def _lines(text: str) -> list[str]:
    """Without blank lines, rules and padding."""
    return [" ".join(line.split()) for line in text.splitlines() if line.strip("─ ")]


def _agrees(shown: str, printed: str) -> bool:
    if _FIGURE.sub("#", shown) != _FIGURE.sub("#", printed):
        return False
    tolerance = next((own for start, own in _OWN_TOLERANCES.items() if shown.startswith(start)), _TOLERANCE)
    for ours, theirs in zip(_FIGURE.findall(shown), _FIGURE.findall(printed), strict=True):
        value, real = float(ours.replace(",", "")), float(theirs.replace(",", ""))
        last_digit = 10.0 ** -len(ours.partition(".")[2]) if "." in ours or value > 10 else 0
        if abs(value - real) > max(1.001 * last_digit, tolerance * value):
            return False
    return True


def wrong_lines(shown: str, printed: str) -> list[str]:
    """The lines of `shown` that `printed` lacks, or has with other figures or in another order."""
    lines, after, wrong = _lines(printed), 0, []
    for line in _lines(shown):
        at = next((n for n in range(after, len(lines)) if _agrees(line, lines[n])), None)
        if at is None:
            wrong.append(line)
        else:
            after = at + 1
    return wrong


def _form(line: str) -> str:
    """What a shortened run leaves the same: not the figures, nor which limits bind a country's capacity."""
    line = re.sub(r"-?#\*?", "#", _FIGURE.sub("#", line))
    for kind, meaning in LIMITS.items():
        line = re.sub(rf"{kind}: {re.escape(meaning)}\. Most are .*", "a limit", line)
    return line


def lines_of_another_form(shown: str, printed: str) -> list[str]:
    forms = set(map(_form, _lines(printed)))
    return [line for line in _lines(shown) if _form(line) not in forms]


def effects() -> list[tuple[str, str]]:
    """Each row of the table of effects in docs/study.md, as a command and a line of its output."""
    section = (ROOT / "docs/study.md").read_text().partition("## What each effect takes away")[2].partition("\n## ")[0]
    command, so_far, found = re.findall(r"`(fairbeam run .*?)`", section)[0], [], []
    (_, _, title), *rows = re.findall(r"(?m)^\|(.*)\|(.*)\| (.*) \|$", section)
    for _, cell, figure in rows:
        keys = so_far if "all of those" in cell else re.findall(r"`(.*?)`", cell)
        found.append((" --set ".join([command, *keys]), f"{title} {figure}"))
        so_far = so_far + keys
    return found


@cache
def _output_of(command: str) -> str:
    with tempfile.TemporaryDirectory() as folder:
        words = [EXECUTABLE, *shlex.split(command)[1:], "--runtime", "local"]
        process = subprocess.run(words, cwd=folder, capture_output=True, text=True)
    if process.returncode:
        sys.exit(f"{command} failed:\n{process.stderr}")
    return process.stdout


def main() -> None:
    blocks = [block for page in PAGES for block in blocks_of(page.read_text())]
    stale = False
    for command, shown in [*((own.command, own.text) for own in blocks if own.command in TOO_SLOW), *effects()]:
        wrong = wrong_lines(shown, _output_of(command))
        row(f"`{command}`", f"It does not print {wrong}, but:\n{_output_of(command)}" if wrong else "As shown")
        stale |= bool(wrong)
    sys.exit(stale)


if __name__ == "__main__":
    main()
