"""People at sea belong to the nearest land."""

import h3
import numpy as np
import pytest
import shapely
from fairbeam.sims.building import build_world
from fairbeam.sims.errors import InputError
from fairbeam.sims.scenario.loading import load_scenario
from fairbeam.sims.users.atlas import atlas
from fairbeam.sims.users.cells import build_tiling, cells_at
from population_files import cells_of, raster
from pytest import approx
from shape_files import collection, feature, written

GRIDS = [{"cells__h3_resolution": 5}, {"cells__size_deg": 0.25}, {"cells__size_deg": 0.07}]
# The main island, by six of its capes.
MALTA = shapely.Polygon(
    [(14.33, 35.98), (14.34, 35.87), (14.43, 35.82), (14.56, 35.82), (14.57, 35.88), (14.43, 35.96)]
)


def outline_file(folder, shape):
    return written(folder / "outline.json", collection(feature(shape)))


@pytest.fixture
def island(tmp_path):
    return raster(tmp_path / "island.tif", np.array([[3e5, 2e5]]), 14.25, 36, 0.25)


@pytest.mark.parametrize("cells", GRIDS)
def test_a_coastal_pixel_gives_its_land_all_its_people(cells, island, tmp_path):
    for region in ({"region__country": "Malta"}, {"region__file": outline_file(tmp_path, MALTA)}):
        found = cells_of(island, **region, **cells)
        assert found.people.sum() == approx(5e5)
        assert cells != GRIDS[2] or found.lon_deg.max() < 14.62  # and not the pixel's 14.75


def test_so_does_a_projected_pixel_and_a_hexagon(tmp_path):
    projected = raster(tmp_path / "r.tif", np.array([[5e5]]), 430_000, 3_985_000, 40_000, "EPSG:32633")
    hexagon = written(tmp_path / "h.csv", f"h3,people\n{h3.latlng_to_cell(35.9, 14.4, 4)},500000\n")
    for file in (projected, hexagon):
        found = cells_of(file, region__country="Malta", cells__h3_resolution=6)
        assert found.people.sum() == approx(5e5) and found.lat_deg.min() > 35.75


def test_a_country_is_never_its_own_neighbour(island):
    keys = {"region.country": "Malta", "population.file": island, "region.neighbours_km": 300}
    assert build_world(load_scenario("europe", keys)).neighbours is None


def test_points_on_atolls_that_the_outline_lacks_stay_where_they_are(tmp_path, caplog):
    lat, lon = np.array([-15.0, -15.1, -16.4]), np.array([-120.0, -121.3, -119.2])
    rows = "".join(f"{y},{x},10\n" for y, x in zip(lat, lon, strict=True)) + "-17.6,-149.5,7\n"  # and one on Tahiti
    keys = {"region.file": outline_file(tmp_path, shapely.Point(-120, -15).buffer(0.05)), "region.neighbours_km": 100}
    world = build_world(
        load_scenario("europe", keys | {"population.file": written(tmp_path / "p.csv", "lat,lon,users\n" + rows)})
    )
    at = cells_at(build_tiling(world.area, world.scenario.cells), world.cells, lat, lon)
    assert sorted(at) == [0, 1, 2] and world.cells.users.tolist() == [10] * 3
    assert "7 of 37 users lie outside" in caplog.text and "20 users are over 100 km from any known land" in caplog.text


def test_an_outline_takes_nobody_from_other_land(tmp_path, caplog):
    rows = "lat,lon,people\n35.9,14.45,1000\n35.9,14.6,100\n36.05,14.25,10\n36.9,14.7,1\n"  # at sea, Gozo, Sicily
    found = cells_of(written(tmp_path / "p.csv", rows), region__file=outline_file(tmp_path, MALTA))
    assert found.people.sum() == 1100 and "11 of 1,111 people lie outside" in caplog.text


def test_an_outline_that_cuts_a_coast_leaves_the_rest_of_it(tmp_path):
    # Half of a pixel of land by the Bay of Biscay, whose coast runs north at about 1.25 W.
    pixel = raster(tmp_path / "r.tif", np.array([[1000.0]]), -1.5, 44.5, 0.5)
    halves = [shapely.box(-1.45, south, -0.5, south + 1) for south in (43.25, 44.25)]
    people = [cells_of(pixel, region__file=outline_file(tmp_path, half)).people.sum() for half in halves]
    assert all(400 < own < 700 for own in people)


@pytest.mark.parametrize("seed", range(8))
def test_the_countries_of_any_raster_add_up_to_its_total(seed, tmp_path):
    rng = np.random.default_rng(seed)
    west, north = [(-64, 19), (23, 40), (177, -15), (99, 7), (8, 57), (-30, 30), (48, 29), (6, 48)][seed]
    pixel = rng.choice([0.1, 0.25, 0.4, 1])
    values = rng.uniform(0, 1000, (round(5 / pixel),) * 2) * (rng.random((round(5 / pixel),) * 2) < 0.5)
    file = raster(tmp_path / "r.tif", values, west + rng.random(), north + rng.random(), pixel)
    lat, lon = (part.ravel() for part in np.mgrid[north - 5 : north + 1 : 0.05, west : west + 6 : 0.05])
    world, total = atlas(), 0.0
    under = world.land.at(lat, lon)
    for name in set(world.name[np.append(under[under >= 0], world.land.nearest_edge(lat, lon)[0])].tolist()):
        try:
            total += cells_of(file, region__country=name, **GRIDS[seed % 2]).people.sum()
        except InputError as error:
            assert "has nobody" in str(error)
    assert total == approx(values.sum(), rel=1e-9)


@pytest.mark.parametrize(
    ("country", "box"),
    [("Tonga", (-23, -15, -177, -173)), ("Malta", (35.5, 36.25, 14, 15)), ("Maldives", (-1, 7.5, 72, 74.5))],
)
def test_island_states_keep_their_people_on_gpw(country, box, gpw):
    counted = cells_of(gpw, region__country=country, cells__h3_resolution=5).people.sum()
    assert counted == approx(cells_of(gpw, box).people.sum(), rel=0.01)
