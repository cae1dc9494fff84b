"""Which columns of a table a reader wants, found by their usual names."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from ..errors import InputError, quote

Names = Mapping[str, Sequence[str]]
"""For each column that a reader wants, the other names that it goes by."""

TITLE_ROWS = 200
"""How far down a header may stand."""
SAMPLE_ROWS = 200


def plain_name(name: str) -> str:
    return re.sub(r"[^a-z0-9]", "", name.lower())


@dataclass(frozen=True)
class Wanted:
    required: Names
    optional: Names
    choosing_a_sheet: str = "Save the one that you want as a file of its own."

    def missing(self, header: Sequence[str]) -> list[str]:
        present = {plain_name(name) for name in header}
        return [name for name, others in self.required.items() if present.isdisjoint(map(plain_name, (name, *others)))]

    def no_column(self, place: str, header: Sequence[str]) -> InputError:
        name = self.missing(header)[0]
        others = f" (or {', '.join(self.required[name][:4])})" if self.required[name] else ""
        return InputError(
            f'{place}: no column "{name}"{others} in {quote(", ".join(header))}. '
            f"The header must name: {', '.join(self.required)}."
        )

    def choose(self, place: str, header: Sequence[str], sample: Sequence[Sequence[str]]) -> dict[str, int]:
        """The position of each wanted column that is there. `sample` is the first rows, for those who go by them."""
        return match_columns(place, header, {**self.required, **self.optional})


def match_columns(place: str, header: Sequence[str], wanted: Names) -> dict[str, int]:
    plain = [plain_name(name) for name in header]
    found = {}
    for name, others in wanted.items():
        exact = [n for n, word in enumerate(plain) if word == plain_name(name)]
        usual = [n for n, word in enumerate(plain) if word in map(plain_name, others)]
        # A bare x or y yields to a column that says what it is.
        matches = exact or [n for n in usual if len(plain[n]) > 1] or usual
        if len(matches) > 1:
            both = " and ".join(quote(header[n]) for n in matches[:2])
            raise InputError(f"{place}: the columns {both} could both be {name}. Rename or remove one.")
        if matches:
            found[name] = matches[0]
    return found
