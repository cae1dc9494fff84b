"""What happened in one finished slot, from which its figures are worked out."""

from dataclasses import dataclass

from ...agents.satellite import Transmission
from ...sims.metrics import Reception, Schedule
from ...sims.network.backhaul import BitPrices
from .faults import Fault
from .run_bound import SoFar
from .traffic import Traffic


@dataclass(frozen=True)
class SlotRecord:
    slot: int
    slot_s: float
    policy: str
    transmissions: dict[int, Transmission]
    """By working satellite, like `prices`."""
    reception: Reception
    prices: dict[int, float]
    """The proof of `bound`, with `bit_prices`."""
    bit_prices: BitPrices | None
    bound: float | None
    run_prices: dict[int, float]
    """The proof of `so_far.bound`. If there are none, `prices` are."""
    so_far: SoFar
    sent: Traffic
    faults: list[Fault]
    conflicts: list[int]
    solve_s: float

    @property
    def schedule(self) -> Schedule:
        return self.reception.schedule
