"""`network.gateway_filter`: which sites of a file are taken, and the filter that a mixed file seems to need."""

import json
import logging
import re
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..arrays import Bools
from ..errors import InputError, listed, quote
from ..files.names import folded, tidy
from ..files.values import TRUTHS, readings

log = logging.getLogger("fairbeam")

Column = Sequence[tuple[str, ...]]
"""[sites] The text of each one's value. A list in JSON has several, and any of them may fit."""

_KEY = "network.gateway_filter"
_WORDS = re.compile(r"[^\W\d_]+([ _-][^\W\d_]+)*\.?")
"""In other text, such as "A-" or "1-2", the punctuation may mean something."""
_EXACT_DIGITS = 15
"""A longer number is an id, which a float would confuse with its neighbours."""


class _Mixture(NamedTuple):
    """Patterns, for folded text."""

    what: str
    title: str
    wanted: str
    unwanted: str


_MIXTURES = (
    _Mixture(
        "gateways and points of presence",
        r".*(type|kind|category|role|class)",
        r"gateways?|gw|teleports?|(ground|earth) ?stations?",
        r"pops?|points? of presence|data ?cent(er|re)s?",
    ),
    _Mixture(
        "working sites and others, such as planned ones",
        r".*(status|state|stage)",
        r"operational|operating|active|live|online|working|built|existing|in (service|operation|use)",
        r"planned|proposed|pending|future|announced|applied|(under |in )?construction|inactive|offline|closed|retired"
        r"|decommissioned|cancell?ed|(not|non) ?operational",
    ),
)


@dataclass(frozen=True)
class SiteFilter:
    path: Path
    conditions: Sequence[str] | None
    """Each as "column=value". With None, all sites are taken and a mixture draws a warning."""

    def columns_in(self, samples: Sequence[tuple[str, Iterable[str]]]) -> list[int]:
        """The positions of the columns to look at, given each one's title and some of its values."""
        if self.conditions is None:
            return [n for n, (title, values) in enumerate(samples) if _may_tell(title, set(values))]
        return list(self._wanted([title for title, _ in samples]))

    def _wanted(self, titles: Sequence[str]) -> dict[int, list[str]]:
        wanted: dict[int, list[str]] = {}
        for condition in self.conditions or ():
            title, _, value = condition.partition("=")
            wanted.setdefault(self._position(title, titles), []).append(value)
        return wanted

    def _position(self, title: str, titles: Sequence[str]) -> int:
        for spelt in (lambda text: tidy(text).casefold(), lambda text: folded(tidy(text)).replace(" ", "")):
            found = [n for n, own in enumerate(titles) if spelt(own) == spelt(title) != ""]
            if len(found) > 1:
                rivals = listed([titles[n] for n in found])
                raise InputError(f"{self.path}: the columns {rivals} could each be {quote(title)}. Rename all but one.")
            if found:
                return found[0]
        there = listed([own for own in titles if own.strip()], 40) or "only positions"
        raise InputError(f"{_KEY}: {self.path} has no column {quote(title)}. It has {there}.")

    def fits(self, columns: Mapping[str, Column], sites: int) -> Bools:
        """[sites] True where each column that the filter names has one of its values."""
        keep, titles = np.ones(sites, bool), list(columns)
        for n, values in self._wanted(titles).items():
            column = columns[titles[n]]
            fitting = _fitting(values, _distinct(column))
            keep &= np.array([not fitting.isdisjoint(own) for own in column], bool)
        return keep

    def pick(self, columns: Mapping[str, Column], sites: int) -> Bools:
        """As `fits`, but it refuses to leave nothing, and says what it did."""
        keep, titles = self.fits(columns, sites), list(columns)
        if self.conditions is None:
            self._warn_of_mixture(columns)
        if not self.conditions:
            return keep
        there, absent = [], []
        for n, values in self._wanted(titles).items():
            texts = _distinct(columns[titles[n]])
            there.append(f"{quote(titles[n])} has {listed(texts, 20)}")
            absent += [(value, there[-1]) for value in values if not _fitting([value], texts)]
        if not keep.any():
            raise InputError(
                f"{_KEY}: no site of {self.path} has {'all of ' * (len(there) > 1)}{listed(self.conditions)}. "
                f"Its column {', and '.join(there)}. For any of several values, name the column once for each."
            )
        for value, others in absent:
            log.warning(f"{_KEY}: no site of {self.path} has {quote(value)}. Its column {others}.")
        log.info(f"{self.path}: {listed(self.conditions)} keeps {keep.sum():,} of its {sites:,} sites.")
        return keep

    def _warn_of_mixture(self, columns: Mapping[str, Column]) -> None:
        mixed: dict[str, list[str]] = {}
        for mixture in _MIXTURES:
            for title, column in columns.items():
                if values := _wanted_of(mixture, title, _distinct(column)):
                    mixed.setdefault(mixture.what, [f"{title.strip()}={value}" for value in values])
        if mixed:
            conditions = [condition for own in mixed.values() for condition in own]
            log.warning(
                f"{self.path}: it seems to mix {', and '.join(mixed)}, and all are taken as working gateways. "
                f"Set {_KEY} = {json.dumps(conditions, ensure_ascii=False)}, or [] to keep them all."
            )


def _distinct(column: Column) -> list[str]:
    return list(dict.fromkeys(text for own in dict.fromkeys(column) for text in own))


def _fitting(values: Sequence[str], texts: Sequence[str]) -> set[str]:
    """Those of a column's distinct texts that mean one of some values.

    A letter or a blank is a truth only in a column of truths, since N may be north and a blank unknown.
    """
    truths = {TRUTHS.get(text.lower()) for text in texts}
    of_truths = None not in truths and True in truths

    def meaning(text: str) -> str | float:
        text = " ".join(unicodedata.normalize("NFKC", tidy(text)).casefold().split())
        if text in TRUTHS and (of_truths or len(text) > 1):
            return float(TRUTHS[text])
        if len(text) <= _EXACT_DIGITS and (numbers := readings(text)):
            return next(iter(numbers.values()))
        return folded(text) if _WORDS.fullmatch(text) else text

    meant = set(map(meaning, values))
    return {text for text in texts if meaning(text) in meant}


def _flag(title: str) -> str:
    """The "planned" of "is_planned"."""
    return re.sub("^is ?", "", folded(title))


def _may_tell(title: str, texts: set[str]) -> bool:
    words = {_flag(title), *map(folded, texts)}
    return any(texts) and any(re.fullmatch("|".join(mixture[1:]), word) for mixture in _MIXTURES for word in words)


def _wanted_of(mixture: _Mixture, title: str, texts: Sequence[str]) -> list[str]:
    """The values to keep, if a column has those and unwanted ones."""
    if {TRUTHS.get(text.lower()) for text in texts} == {True, False}:
        flags = (("true", mixture.wanted), ("false", mixture.unwanted))
        return [truth for truth, pattern in flags if re.fullmatch(pattern, _flag(title))]
    spellings = {folded(text): text for text in reversed(texts) if text}
    others = [word for word in reversed(spellings) if not re.fullmatch(mixture.unwanted, word)]
    if len(others) == len(spellings):
        return []
    wanted = [word for word in others if re.fullmatch(mixture.wanted, word)]
    if not wanted and len(others) <= 3 and re.fullmatch(mixture.title, folded(title)):
        wanted = others
    return [spellings[word] for word in wanted]
