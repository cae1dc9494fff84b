"""The features of a file that `region.name` asks for."""

import difflib
from collections import defaultdict
from pathlib import Path

from ..errors import InputError, quote
from ..files.features import Feature
from ..files.names import folded, split_names

_LAYER = "layer"


def pick(path: Path, features: list[Feature], names: str | list[str]) -> list[Feature]:
    """A name is looked for in every property and in the layers' names. Written as property=name, in that one."""
    index = _Index(features)
    chosen: set[int] = set()
    for name in split_names(names, lambda name: bool(index.matches(name))):
        found = index.matches(name)
        if not found:
            raise InputError(f"region.name: {path} has no polygon named {quote(name)}. {index.advice(name)}")
        if "name" in found:
            found = {"name": found["name"]}
        if len({frozenset(numbers) for numbers in found.values()}) > 1:
            options = " or ".join(f"{quote(f'{key}={name}')} ({len(found[key]):,})" for key in list(found)[:5])
            raise InputError(
                f"region.name: in {path}, {quote(name)} fits different features by different properties. "
                f"Write {options}."
            )
        chosen.update(*found.values())
    return [features[number] for number in sorted(chosen)]


class _Index:
    def __init__(self, features: list[Feature]) -> None:
        self._numbers: dict[str, dict[str, set[int]]] = defaultdict(lambda: defaultdict(set))
        """The features by the text of a value, then by the property that has it."""
        for number, feature in enumerate(features):
            for key, value in (*feature.properties.items(), (_LAYER, feature.layer)):
                value = int(value) if isinstance(value, float) and value.is_integer() else value
                if isinstance(value, str | int) and (text := str(value).strip()):
                    self._numbers[text][key].add(number)
        self._keys = {key for by_key in self._numbers.values() for key in by_key}
        self._spellings: dict[str, list[str]] = defaultdict(list)
        for text in self._numbers:
            self._spellings[folded(text)].append(text)

    def _split(self, name: str) -> tuple[str | None, str]:
        key, equals, value = (part.strip() for part in name.partition("="))
        return (key.lower(), value) if equals and key.lower() in self._keys else (None, name)

    def matches(self, name: str) -> dict[str, set[int]]:
        """The features that have this name, by property. Accents count only where the file has it with and without."""
        only, name = self._split(name)
        alike = self._spellings.get(folded(name), [])
        found: dict[str, set[int]] = defaultdict(set)
        for text in [text for text in alike if text.casefold() == name.casefold()] or alike:
            for key, numbers in self._numbers[text].items():
                if only in (None, key):
                    found[key] |= numbers
        # A file of one layer is often called after the largest of its features.
        return {key: numbers for key, numbers in found.items() if key != _LAYER or len(found) == 1}

    def advice(self, name: str) -> str:
        if close := difflib.get_close_matches(folded(self._split(name)[1]), self._spellings, n=1):
            text = self._spellings[close[0]][0]
            return f"Did you mean {quote(text)}, its {next(iter(self._numbers[text]))}?"
        named = [text for text, by_key in self._numbers.items() if any("name" in key for key in by_key)]
        examples = ", ".join(map(quote, (named or list(self._numbers))[:10]))
        return f"Its names include {examples}." if examples else "Its features have no names; remove region.name."
