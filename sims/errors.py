"""What fairbeam says when it cannot go on, and the limits beyond which it refuses input."""

import difflib
from collections.abc import Iterable, Sequence

MAX_FILE_BYTES = 512 * 2**20
MAX_STREAM_BYTES = 16 * 2**30
"""For what is read in pieces."""
MAX_SCENARIO_BYTES = 4 * 2**20
MAX_NESTING = 32
MAX_GRID_CELLS = 30_000_000
MAX_SATELLITES = 100_000
MAX_SLOTS = 1_000_000
MAX_FRAMES = 1_000_000
MAX_CHANNELS = 256
MAX_LINKS = 200_000_000
MAX_GATEWAYS = 10_000
MAX_USERS = 10**10


class InputError(ValueError):
    """Something that the user gave cannot be used. The message names the place and the cure."""


class RunError(RuntimeError):
    """A run could not go on although its input was sound."""


def suggest(word: str, choices: Iterable[str]) -> str:
    """One sentence that points from a wrong word to the right ones."""
    choices = list(choices)
    close = difflib.get_close_matches(word, choices, n=1)
    if close:
        return f'Did you mean "{close[0]}"?'
    return "Use one of: " + ", ".join(choices[:30]) + (", ..." if len(choices) > 30 else ".")


def quote(value: object) -> str:
    """A user's value, short and free of control characters, for a message."""
    text = "".join(letter if letter.isprintable() else "?" for letter in str(value)[:61])
    return f'"{text[:57]}..."' if len(text) > 60 else f'"{text}"'


def listed(values: Sequence[object], most: int = 12) -> str:
    """Some of a user's values, for a message."""
    shown = ", ".join(map(quote, values[:most]))
    return shown if len(values) <= most else f"{shown} and {len(values) - most:,} more"
