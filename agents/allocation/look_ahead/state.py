"""What a window keeps between slots. It is apart from `window.py` so that holding one does not load Numba."""

from dataclasses import dataclass, field

from ....sims.snapshots import storable


@storable
@dataclass
class WindowState:
    prices: dict[int, dict[int, float]] = field(default_factory=dict)
    """By slot and satellite; NaN until there is a guess. The links come again with each move."""
