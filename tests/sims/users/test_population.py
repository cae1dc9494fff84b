import json

import numpy as np
import pytest
from fairbeam.sims.scenario.loading import load_scenario
from population_files import cells_of, raster
from pytest import approx
from rasterio.warp import transform
from worlds import outcomes


@pytest.mark.parametrize("pixel", [1 / 120, 0.07, 0.25, 1.0])
@pytest.mark.parametrize("cells", [{"cells__size_deg": 0.25}, {"cells__size_deg": 0.37}, {"cells__h3_resolution": 4}])
def test_resampling_conserves_people(pixel, cells, tmp_path):
    values = np.random.default_rng(0).uniform(0, 900, (round(2 / pixel), round(2 / pixel))).astype("float32")
    values[0, 0] = np.nan
    file = raster(tmp_path / "r.tif", values, 10, 50, pixel, nodata=np.nan)
    assert cells_of(file, (47, 51, 9, 13), **cells).people.sum() == approx(np.nansum(values, dtype=float), rel=1e-9)


def test_a_pixel_is_shared_by_area_and_users_round_up(tmp_path):
    file = raster(tmp_path / "r.tif", np.array([[12_000, -1], [4004, 0]], "int16"), 10, 50, 1, nodata=-1)
    cells = cells_of(file, (48.5, 50, 10.5, 12), cells__size_deg=0.5, population__rounding="up")
    assert (cells.lat_deg.tolist(), cells.lon_deg.tolist()) == ([48.75, 49.25, 49.75], [10.75] * 3)
    assert (cells.people.tolist(), cells.users.tolist()) == ([1001, 3000, 3000], [2, 3, 3])


@pytest.mark.parametrize("crs", ["EPSG:3035", "ESRI:54009", "EPSG:32632"])
def test_a_projected_raster_lands_in_the_right_place(crs, tmp_path):
    (x,), (y,) = transform("EPSG:4326", crs, [11.625], [48.125])
    values = np.ones((101, 101), "float32")
    values[50, 50] = 1e6
    file = raster(tmp_path / "r.tif", values, x - 50_500, y + 50_500, 1000, crs)
    for box in ((46, 50, 9, 14), (-90, 90, -180, 180)):
        cells = cells_of(file, box)
        top = cells.people.argmax()
        assert (cells.lat_deg[top], cells.lon_deg[top], cells.people.sum()) == approx((48.125, 11.625, values.sum()))


@pytest.mark.parametrize("west", [-180, 0])
def test_a_box_may_cross_the_antimeridian_or_reach_a_pole(west, tmp_path):
    file = raster(tmp_path / "r.tif", np.full((180, 360), 16.0), west, 90, 1)
    across = cells_of(file, (-2, 0, 178, -179))
    assert across.people.sum() == 16 * 6 and (across.lon_deg.min(), across.lon_deg.max()) == (-179.875, 179.875)
    assert cells_of(file, (88, 90, -180, 180), cells__h3_resolution=2).people.sum() == approx(16 * 720)
    polar = {"population.file": file, "region.south": 86, "constellation.preset": "oneweb", "cells.size_deg": 2}
    assert outcomes(load_scenario("earth", polar | {"slots": 1}), "ground-market")[0].figures["served_fraction"] == 1


@pytest.mark.parametrize(
    ("rings", "square_degrees"),
    [
        ([[[10, 0], [14, 0], [14, 4], [10, 4]], [[11, 1], [12, 1], [12, 2], [11, 2]]], 15),
        ([[[178, 0], [-178, 0], [-178, 2], [178, 2]]], 8),
        ([[[178, 0], [182, 0], [182, 2], [178, 2]]], 8),
        ([[[0, 88], [120, 88], [-120, 88]]], 720),
        ([[[-180, 0], [180, 0], [180, 1], [-180, 1]]], 360),
        ([[[0, 0], [4, 0], [0, 2]]], 4),
    ],
)
def test_a_polygon_counts_the_people_inside_it(rings, square_degrees, tmp_path):
    (tmp_path / "p.json").write_text(json.dumps({"type": "Polygon", "coordinates": [[*r, r[0]] for r in rings]}))
    cells = cells_of(raster(tmp_path / "r.tif", np.ones((180, 360)), -180, 90, 1), region__file=tmp_path / "p.json")
    assert cells.people.sum() == approx(square_degrees, rel=1e-3)


def test_geonames_gives_germany_and_japan_about_their_people():
    assert cells_of(None, (47.3, 55, 6, 15)).people.sum() == approx(95e6, rel=0.2)  # with the neighbours' borderlands
    assert cells_of(None, (31, 45.5, 130, 146)).people.sum() == approx(125e6, rel=0.35)


def test_gpw_gives_the_papers_europe(gpw):
    cells = cells_of(gpw)
    assert (len(cells), cells.users.sum()) == (5395, 370_259)  # the paper: 6,161 cells, of which 766 are empty


def test_gpw_at_two_resolutions_and_in_hexagons_has_the_same_people(gpw, real):
    box, coarse = (40, 55, 5, 30), real("gpw_v4_population_count_rev11_2020_1_deg.asc")
    others = (
        cells_of(coarse, box),
        cells_of(gpw, box, cells__h3_resolution=4),
        cells_of(coarse, box, cells__h3_resolution=3),
    )
    assert [cells.people.sum() for cells in others] == approx([cells_of(gpw, box).people.sum()] * 3, rel=1e-6)
