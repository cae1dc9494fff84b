"""The frame of a run's maps, and the borders within it."""

import functools
import json
import math
from dataclasses import dataclass
from importlib.resources import files
from itertools import chain

import numpy as np

from ....sims.arrays import Floats, offsets
from ....sims.world import World


@dataclass(frozen=True)
class Frame:
    """An equirectangular map, true to shape at its middle latitude. `east` may be over 180."""

    south: float
    north: float
    west: float
    east: float

    @classmethod
    def around(cls, world: World) -> "Frame":
        area = world.area
        margin = 0.04 * max(area.north - area.south, min(area.east - area.west, 30))
        side = min(margin, (360 - area.east + area.west) / 2)
        return cls(max(area.south - margin, -90), min(area.north + margin, 90), area.west - side, area.east + side)

    @property
    def aspect(self) -> float:
        """Height over width, kept within what a page can show."""
        squeeze = math.cos(math.radians(self.south + self.north) / 2)
        return float(np.clip((self.north - self.south) / ((self.east - self.west) * squeeze), 0.2, 2))

    def unwrap(self, lon_deg: Floats) -> Floats:
        return self.west + (lon_deg - self.west) % 360


def borders(frame: Frame) -> list[Floats]:
    """Coasts and borders as lines of [points, 2] longitude and latitude."""
    arcs, low, high = _arcs("110m" if frame.east - frame.west > 100 else "50m")
    lines = []
    for n in np.flatnonzero((high[:, 1] >= frame.south) & (low[:, 1] <= frame.north)):
        line = arcs[n]
        if high[n, 0] - low[n, 0] > 180:
            line = np.stack([np.unwrap(line[:, 0], period=360), line[:, 1]], axis=1)
        west, east = line[:, 0].min(), line[:, 0].max()
        turns = (turn for turn in (-360, 0, 360, 720) if east + turn >= frame.west and west + turn <= frame.east)
        lines += [line + np.array([turn, 0]) for turn in turns]
    return lines


@functools.cache
def _arcs(scale: str) -> tuple[list[Floats], Floats, Floats]:
    """The atlas's lines, and the south-west and north-east corners of their boxes."""
    topology = json.loads((files("fairbeam.sims.users") / f"countries-{scale}.json").read_bytes())
    arcs, transform = topology["arcs"], topology["transform"]
    start = offsets(np.array([len(arc) for arc in arcs]))
    # Each arc has its first point, and then steps.
    steps = np.fromiter(chain.from_iterable(chain.from_iterable(arcs)), np.int64).reshape(-1, 2)
    sums = np.cumsum(steps, axis=0)
    quantised = sums - (sums - steps)[start[:-1]].repeat(np.diff(start), axis=0)
    points = quantised * transform["scale"] + transform["translate"]
    low, high = np.minimum.reduceat(points, start[:-1]), np.maximum.reduceat(points, start[:-1])
    return np.split(points, start[1:-1]), low, high
