"""Everything that is known of one finished slot, whether it has just run or was read from a folder."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

from .figures import FIGURES
from .slot_record import SlotRecord


@dataclass(frozen=True)
class Outcome(SlotRecord):
    @cached_property
    def figures(self) -> dict[str, Any]:
        return {name: figure.work_out(self) for name, figure in FIGURES.items()}
