"""Several tiles as one raster. Where they overlap, the first that has data counts."""

import contextlib
import logging
from collections.abc import Iterator, Sequence

import numpy as np

from ...arrays import Bools, Floats
from ...errors import InputError
from ...progress import stage
from ...users.area import Area
from .pieces import Points, tile_points
from .tile import Pixels, Tile

log = logging.getLogger("fairbeam")


def mosaic_points(tiles: Sequence[Tile], area: Area, step_deg: float) -> Iterator[Points]:
    """Latitudes, longitudes and people in and near the area, cut along lines `step_deg` apart from its corner."""
    for number, tile in enumerate(tiles):
        earlier = [other for other in tiles[:number] if _may_overlap(tile, other)]
        of_all = f", tile {number + 1} of {len(tiles)}," if len(tiles) > 1 else ""
        with contextlib.ExitStack() as stack:
            progress = stack.enter_context(stage(f"sharing the people of {tile.path.name}{of_all} among cells", 1))
            pixels, *others = (stack.enter_context(each.opened()) for each in (tile, *earlier))
            repeated = 0.0
            for lat, lon, people in tile_points(pixels, area, step_deg, earlier, progress):
                if others:
                    counted = np.any([_has_counted(other, pixels, lat, lon) for other in others], axis=0)
                    repeated += people[counted][area.contains(lat[counted], lon[counted])].sum()
                    lat, lon, people = lat[~counted], lon[~counted], people[~counted]
                yield lat, lon, people
        if repeated >= 0.5:
            log.warning(f"{tile.path}: {repeated:,.0f} people lie where an earlier tile has data, and are left out.")


def _may_overlap(one: Tile, other: Tile) -> bool:
    if one.crs != other.crs:
        return True
    (west, south, east, north), (left, bottom, right, top) = one.bounds, other.bounds
    sliver = 1e-4 * abs(one.transform.determinant) ** 0.5
    shifts = [turn * max(one.turn, other.turn) for turn in (-1, 0, 1)]
    across = max(min(east, right + shift) - max(west, left + shift) for shift in shifts)
    return across > sliver and min(north, top) - max(south, bottom) > sliver


def _has_counted(earlier: Pixels, later: Pixels, lat: Floats, lon: Floats) -> Bools:
    """Where the earlier tile has data."""
    one, other, people = earlier.tile, later.tile, earlier.at(lat, lon)
    if one.crs != other.crs or not np.isclose(one.transform.determinant / other.transform.determinant, 1):
        return ~np.isnan(people)
    # Tiles of one grid are often padded with zeros, which hide nobody.
    counted = people > 0
    if one.bounds == other.bounds and not np.allclose(people[counted], later.at(lat[counted], lon[counted])):
        raise InputError(
            f"{other.path}: it gives other people for the same pixels as {one.path}, so the two are not tiles of one "
            "raster. They may be two years or two groups. Give one, or their sum."
        )
    return counted


def covered_share(tiles: Sequence[Tile], area: Area) -> float:
    """The share of the area's surface that lies within a tile, with data or without."""
    lat, lon, _ = area.sample()
    bare = np.ones(len(lat), bool)
    with stage("finding how much of the region the rasters cover", len(tiles)) as progress:
        for tile in tiles:
            bare[bare] = ~tile.pixels_at(lat[bare], lon[bare])[0]
            progress.done += 1
    surface = np.cos(np.radians(lat))
    return float(1 - surface[bare].sum() / surface.sum()) if bare.any() else 1.0


def lies_within(tiles: Sequence[Tile], area: Area) -> bool:
    """Whether the area's box holds all the tiles."""
    across, down = (part.ravel() for part in np.meshgrid(*[np.linspace(0.001, 0.999, 9)] * 2))
    spots = (tile.degrees_at(across * tile.width, down * tile.height) for tile in tiles)
    return all(area.box.contains(lat, lon).all() for lon, lat in spots)


def peopled(tiles: Sequence[Tile], lat: Floats, lon: Floats) -> Bools:
    """Where the first tile with data has somebody."""
    people = np.full(len(lat), np.nan)
    with stage("estimating the number of cells", len(tiles)) as progress:
        for tile in tiles:
            with tile.opened() as pixels:
                blank = np.isnan(people)
                people[blank] = pixels.at(lat[blank], lon[blank])
            progress.done += 1
    return people > 0
