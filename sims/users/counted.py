"""People or users as a reader hands them over."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from ..arrays import Floats, Ints
from ..files.rows import Table
from .count_units import Amounts, counted_in


@dataclass(frozen=True)
class Counts:
    """Some rows of a file. They stand at positions, or else in hexagons."""

    unit: Literal["people", "users"]
    amount: Floats
    lat_deg: Floats | None = None
    lon_deg: Floats | None = None
    hexagon: Ints | None = None


def in_hexagons(table: Table, amounts: Amounts) -> Counts:
    from h3.api.basic_int import cell_area

    hexagon, km2 = table.hexagons("cell"), np.zeros(len(table))
    km2[amounts.is_density] = [cell_area(index, "km^2") for index in hexagon[amounts.is_density].tolist()]
    return Counts(counted_in(table), amounts.over(km2), hexagon=hexagon)
