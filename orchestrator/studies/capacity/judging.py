"""The judge, spared the interference that only the neighbours suffer. With many neighbours that is most of its work."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any

import numpy as np

from ....sims.arrays import Floats, offsets
from ....sims.judge import judge
from ....sims.metrics import Reception, SlotTruth
from ....sims.radio.interference import Lighting
from ....sims.radio.lit_beams import LitBeams
from ....sims.slot import Plan


def judge_region(truth: SlotTruth, plans: Mapping[int, Plan]) -> Reception:
    """Exact for the region's own cells. Where backhaul is counted, the neighbours' rates matter to them too."""
    return judge(truth if truth.backhaul else _RegionTruth(**_fields_of(truth)), plans)


@dataclass(frozen=True)
class _RegionBeams(LitBeams):
    own_cells: int

    @cached_property
    def sinr(self) -> Floats:
        """All beams interfere, but the neighbours keep their SNR."""
        own, sinr = self.cell < self.own_cells, np.repeat(self.snr, self.frames)
        rows = np.repeat(own, self.frames)
        sinr[rows] = self._sinr(Lighting(offsets(self.frames * own), self.lit.resource[rows]))
        return sinr


class _RegionTruth(SlotTruth):
    def lit_beams(self, plans: Mapping[int, Plan]) -> LitBeams:
        return _RegionBeams(**_fields_of(super().lit_beams(plans)), own_cells=self.own_cells)


def _fields_of(record: Any) -> dict[str, Any]:
    return {field.name: getattr(record, field.name) for field in fields(record)}
