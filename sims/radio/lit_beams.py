"""One slot's beams on the air, and what each of them delivers."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..arrays import Floats, Ints, offsets, spans
from ..slot import NO_BEAMS, NO_PLAN, Links, Plan, Rules
from .airspace import Airspace, BeamTargets
from .interference import Lighting, coupling_gains, interference
from .pfair import beams_of

_SAMPLED_CELLS, _SAMPLED_FRAMES = 256, 16


@dataclass(frozen=True)
class LitBeams:
    """An entry is a satellite with a cell that it transmits to. Entries are sorted by satellite, and then by cell."""

    airspace: Airspace
    rules: Rules
    satellite: Ints
    cell: Ints
    snr: Floats
    lit: Lighting
    spared_from: int | None = None
    """The cells from this id on keep their SNR."""

    @classmethod
    def of(
        cls, airspace: Airspace, links: Links, rules: Rules, plans: Mapping[int, Plan], lasts: Mapping[int, float]
    ) -> "LitBeams":
        """A plan with no beams of its own gets Pfair's. A satellite that fails sends only the frames before that."""
        names = sorted(plans)
        counts, resources = [NO_PLAN.frames], [NO_BEAMS.frame]
        for name in names:
            beams = beams_of(name, plans[name], rules).until(lasts.get(name, 1), rules)
            entry = np.searchsorted(plans[name].cells, beams.cell).astype(np.min_scalar_type(len(plans[name].cells)))
            counts.append(np.bincount(entry, minlength=len(plans[name].cells)))
            resources.append((beams.frame * rules.channels + beams.channel)[np.argsort(entry, kind="stable")])
        satellite = np.repeat(np.array(names, np.int64), [len(plans[name].cells) for name in names])
        cell = np.concatenate([NO_PLAN.cells, *(plans[name].cells for name in names)])
        snr = links.snr_of(links.find(cell, satellite), airspace.antennas.modem)
        return cls(
            airspace, rules, satellite, cell, snr, Lighting(offsets(np.concatenate(counts)), np.concatenate(resources))
        )

    @cached_property
    def targets(self) -> BeamTargets:
        return self.airspace.targets(self.satellite, self.cell)

    @cached_property
    def frames(self) -> Ints:
        """[entries]"""
        return np.diff(self.lit.start)

    def find(self, cells: Ints, satellites: Ints) -> Ints:
        """The entry of each pair of ids."""
        names, width = np.unique(self.satellite), int(self.cell.max(initial=0)) + 1
        keys = np.searchsorted(names, self.satellite) * width + self.cell
        return np.searchsorted(keys, np.searchsorted(names, satellites) * width + cells)

    def rows_of(self, entries: Ints) -> Ints:
        """The positions in `lit.resource` of some entries' beams."""
        return spans(self.lit.start[entries], self.frames[entries])

    @cached_property
    def sinr(self) -> Floats:
        """[lit.resource]"""
        if self.spared_from is None:
            return self._sinr(self.lit)
        judged, sinr = self.cell < self.spared_from, np.repeat(self.snr, self.frames)
        rows = np.repeat(judged, self.frames)
        sinr[rows] = self._sinr(Lighting(offsets(self.frames * judged), self.lit.resource[rows]))
        return sinr

    def _sinr(self, heard: Lighting) -> Floats:
        noise = 1 + interference(self.targets, self.airspace.antennas, self.lit, heard)
        return np.repeat(self.snr, np.diff(heard.start)) / noise

    def _mean_rate_bps(self, heard: Lighting, sinr: Floats) -> Floats:
        counts = np.diff(heard.start)
        entry = np.repeat(np.arange(len(counts)), counts)
        return np.bincount(entry, self.airspace.antennas.modem.rate_of(sinr), len(counts)) / np.maximum(counts, 1)

    @cached_property
    def rate_bps(self) -> Floats:
        """[entries] The mean over the entry's frames."""
        return self._mean_rate_bps(self.lit, self.sinr)

    def estimate_rates(self, entries: Ints, users: Ints) -> tuple[Ints, Ints, Floats]:
        """Some of the entries, drawn by their users; how often each was drawn; and its mean rate in a few frames."""
        marks = (np.arange(_SAMPLED_CELLS) + 0.5) / _SAMPLED_CELLS * users.sum()
        drawn, copies = np.unique(entries[np.searchsorted(np.cumsum(users), marks)], return_counts=True)
        counts = np.zeros(len(self.cell), np.int64)
        counts[drawn] = np.minimum(self.frames[drawn], _SAMPLED_FRAMES)
        entry, nth = np.repeat(drawn, counts[drawn]), spans(np.zeros_like(drawn), counts[drawn])
        rows = self.lit.start[entry] + (2 * nth + 1) * self.frames[entry] // (2 * counts[entry])
        heard = Lighting(offsets(counts), self.lit.resource[rows])
        return drawn, copies, self._mean_rate_bps(heard, self._sinr(heard))[drawn]

    def longest_waits(self, entries: Ints) -> Ints:
        """For some entries that are lit: the most frames in a row without a beam, as if the slot were repeated."""
        frame = self.lit.resource[self.rows_of(entries)] // self.rules.channels
        start = offsets(self.frames[entries])
        following = np.roll(frame, -1)
        following[start[1:] - 1] = frame[start[:-1]] + self.rules.frames
        return np.maximum.reduceat(following - frame - 1, start[:-1])

    def interferers(self, entry: int) -> Floats:
        """[entries] What each adds to one entry's interference over the noise, on average over that entry's frames."""
        together = np.isin(self.lit.resource, self.lit.resource[self.rows_of(np.array([entry]))])
        meetings = np.bincount(np.repeat(np.arange(len(self.cell)), self.frames), together, len(self.cell))
        everyone = np.arange(len(self.cell))
        added = coupling_gains(self.targets, self.airspace.antennas, everyone, np.full_like(everyone, entry))
        return added * meetings / max(self.frames[entry], 1)
