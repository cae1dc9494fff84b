"""Rasters in every orientation, coordinate system and wrapping. The right values follow from how each is made."""

import gzip
import hashlib
import json
from pathlib import Path

import numpy as np
import pytest
import rasterio
import rasterio.shutil
from fairbeam.orchestrator.results.report.page import without_folders
from fairbeam.sims.errors import InputError
from fairbeam.sims.inputs import changed_inputs, hash_inputs
from fairbeam.sims.scenario.loading import check_scenario, load_scenario, parse_value
from population_files import IN_QUARTERS, QUARTERS, by_degree, cells_of, netcdf, placed_raster, raster, zipped
from pytest import approx
from rasterio.crs import CRS
from rasterio.warp import transform

GRID = "ncols 2\nnrows 2\nxllcorner 8\nyllcorner 49\ncellsize 1\n1000 2000\n3000 4000\n"
AXES = {"lat": [50.5, 49.5], "lon": [8.5, 9.5]}
WITHOUT_THE_LAST = {place: people for place, people in IN_QUARTERS.items() if people != 4000}


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize(
    ("values", "grid"),
    [
        (QUARTERS[::-1], (1, 0, 8, 0, 1, 49)),
        (QUARTERS[:, ::-1], (-1, 0, 10, 0, -1, 51)),
        (QUARTERS[::-1, ::-1], (-1, 0, 370, 0, 1, 49)),
        (QUARTERS.T, (0, 1, 8, -1, 0, 51)),
        (QUARTERS[::-1].T, (0, 1, -352, 1, 0, 49)),
        (QUARTERS, (1, 1e-12, 368, 0, -1, 51)),
    ],
)
def test_any_upright_orientation_is_exact(values, grid):
    assert by_degree(placed_raster("r.tif", values, grid)) == IN_QUARTERS


@pytest.mark.parametrize("shear", [1e-12, 0.5])
def test_a_tilted_raster_from_0_to_360_is_read_on_both_sides_of_greenwich(shear):
    file = placed_raster("r.tif", np.full((18, 36), 1e6), (10, shear, 0, 0, -10, 90))
    cells = cells_of(file, (40, 50, -10, 10), cells__size_deg=0.5)
    assert cells.people.sum() == approx(2e6, rel=1e-3) and cells.people == approx(np.full(800, 2500), rel=0.3)


def test_a_repeated_last_column_counts_once():
    assert cells_of(raster("r.tif", np.ones((2, 361)), -180.5, 2, 1), (0, 2, 170, -170)).people.sum() == 40


@pytest.mark.parametrize(
    ("crs", "pixel"),
    [("EPSG:4807", 0.01), ("+proj=longlat +pm=ferro +ellps=bessel", 0.01), ("EPSG:31467", 900), ("EPSG:2263", 3000)],
)
def test_other_meridians_and_units(crs, pixel):
    lat, lon = (40.5, -73.5) if crs == "EPSG:2263" else (48.5, 8.5)
    (x,), (y,) = transform("EPSG:4326", crs, [lon], [lat])
    found = by_degree(raster("r.tif", QUARTERS, x, y, pixel, crs), (lat - 5.5, lat + 5.5, lon - 5.5, lon + 5.5))
    assert found == approx({(lat, lon): 10_000})


def test_a_mercator_raster_may_run_past_the_antimeridian():
    degree_m = 6_378_137 * np.pi / 180
    file = raster("r.tif", np.ones((1, 40)), 170 * degree_m, degree_m / 2, degree_m / 2, "EPSG:3857")
    assert by_degree(file, (0, 1, -175, -174)) == approx({(0.5, -174.5): 2})


def test_nan_is_no_data():
    assert by_degree(raster("r.tif", np.where(QUARTERS == 4000, np.nan, QUARTERS), 8, 51, 1)) == WITHOUT_THE_LAST


@pytest.mark.parametrize(
    ("crs", "north", "message"),
    [
        ('LOCAL_CS["Unknown",UNIT["metre",1]]', 51, "local one"),
        ("EPSG:4326", 5e6, "does not lie on the Earth"),
        ("IAU_2015:49900", 51, "does not lie on the Earth"),
        (None, 5e6, "names no projection"),
    ],
)
def test_a_raster_that_cannot_be_placed(crs, north, message):
    with pytest.raises(InputError, match=message):
        by_degree(raster("r.tif", QUARTERS, 8, north, 1, crs))


def test_a_prj_of_keywords():
    Path("g.asc").write_text(GRID)
    Path("g.prj").write_text("Projection GEOGRAPHIC\nDatum WGS84\nSpheroid WGS84\nUnits DD\nZunits NO\nParameters\n")
    assert by_degree("g.asc") == IN_QUARTERS
    Path("g.asc").write_text(GRID.replace("r 8", "r 530000").replace("r 49", "r 5600000"))
    Path("g.prj").write_text("Projection UTM\nZone 32\nDatum WGS84\nUnits METERS\nParameters\n")
    assert by_degree("g.asc") == approx({(50.5, 9.5): 10_000})


@pytest.mark.parametrize(
    ("old", "new"),
    [("1000 2", "1.0D+03 +2"), ("ncols 2", "ncols +2"), ("3000", "3E3"), ("1000 2000", "1000,0 2000,")],
)
def test_spellings_in_an_ascii_grid(old, new):
    Path("g.asc").write_text(GRID.replace(old, new))
    assert by_degree("g.asc") == IN_QUARTERS


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("1000", "1,000", 'line 6: "1,000" is ambiguous'),
        ("nrows 2", "nrows 2.5", "header"),
        ("1\n", "1\nncols 4\n", "twice"),
    ],
)
def test_doubts_in_an_ascii_grid(old, new, message):
    Path("g.asc").write_text(GRID.replace(old, new, 1))
    with pytest.raises(InputError, match=message):
        by_degree("g.asc")


@pytest.mark.parametrize("name", ["r.tif", "r.asc", "r.nc", "r.tif.gz"])
@pytest.mark.parametrize("side", ["aux.xml", "msk"])
def test_side_files_say_which_pixels_have_data(name, side):
    Path("r.tif.gz").write_bytes(gzip.compress(Path(raster("r.tif", QUARTERS, 8, 51, 1)).read_bytes()))
    Path("r.asc").write_text(GRID)
    netcdf("r.nc", AXES, {"people": QUARTERS})
    if side == "msk":
        placed_raster(f"{name}.msk", np.array([[255, 255], [255, 0]], "uint8"), None, None)
    else:
        band = '<PAMRasterBand band="1"><NoDataValue>4000</NoDataValue></PAMRasterBand>'
        Path(f"{name}.aux.xml").write_text(f"<PAMDataset>{band}</PAMDataset>")
    assert by_degree(name) == WITHOUT_THE_LAST


@pytest.mark.parametrize("side", ["r.PRJ", "r.tif.aux.xml"])
@pytest.mark.parametrize("packed", [False, True])
def test_side_files_place_a_bare_tiff(side, packed):
    wkt = CRS.from_epsg(32632).to_wkt()
    members = {
        "r.tif": Path(placed_raster("r.tif", QUARTERS, None, None)).read_bytes(),
        "r.tfw": b"100\n0\n0\n-100\n530000\n5600000\n",
        side: (wkt if side == "r.PRJ" else f"<PAMDataset><SRS>{wkt}</SRS></PAMDataset>").encode(),
    }
    in_a_folder = {f"data/{name}": content for name, content in members.items()} | {"README.txt": "", "a.pdf": ""}
    for name, content in ({"r.zip": zipped(in_a_folder)} if packed else members).items():
        Path(name).write_bytes(content)
    assert by_degree("r.zip" if packed else "r.tif") == approx({(50.5, 9.5): 10_000})


def test_a_side_file_that_is_not_used_is_named(caplog):
    raster("r.tif", QUARTERS, 8, 51, 1)
    Path("r.tfw").write_text("1\n0\n0\n-1\n8.5\n50.5\n")
    Path("r.prj").write_text(CRS.from_epsg(4326).to_wkt())
    assert by_degree("r.tif") == IN_QUARTERS and not caplog.text
    Path("r.tfw").write_text("1\n0\n0\n-1\n18.5\n50.5\n")
    Path("r.prj").write_text(CRS.from_epsg(32632).to_wkt())
    assert by_degree("r.tif") == IN_QUARTERS and "r.tfw disagrees" in caplog.text and "r.prj disagrees" in caplog.text
    Path("r.tif.aux.xml").write_text("<PAMDataset><PAMRasterBand band='1'><NoDataValue>40")
    with pytest.raises(InputError, match=r"aux\.xml: the XML is damaged"):
        by_degree("r.tif")


@pytest.mark.parametrize(
    ("axes", "values"),
    [
        (AXES, QUARTERS),
        ({"lat": [49.5, 50.5], "lon": [8.5, 9.5]}, QUARTERS[::-1]),
        ({"lat": [50.5, 49.5], "lon": [9.5, 8.5]}, QUARTERS[:, ::-1]),
        ({"lon": [8.5, 9.5], "lat": [50.5, 49.5]}, QUARTERS.T),
        ({"lon": [8.5, 9.5], "lat": [49.5, 50.5]}, QUARTERS[::-1].T),
        ({"time": [2020], **AXES}, QUARTERS[None]),
    ],
)
def test_netcdf_with_its_axes_in_any_order(axes, values):
    assert by_degree(netcdf("r.nc", axes, {"people": values})) == IN_QUARTERS


def test_netcdf_4_and_packed_values():
    rasterio.shutil.copy(raster("r.tif", QUARTERS, 8, 51, 1), "r4.nc", driver="netCDF", FORMAT="NC4")
    assert by_degree("r4.nc") == IN_QUARTERS
    netcdf("r.nc", AXES, {"people": QUARTERS / 10}, scale_factor=10.0, _FillValue=np.float64(400))
    assert by_degree("r.nc") == WITHOUT_THE_LAST


def test_several_variables_times_or_bands_need_a_choice():
    both = np.stack([QUARTERS * 9, QUARTERS])
    netcdf("r.nc", {"time": [2015, 2020], **AXES}, {"area": both * 5, "people": both})
    for keys, message in [
        ({}, 'variables "area", "people". Name one in population.layer'),
        ({"layer": "peple"}, 'Did you mean "people"'),
        ({"layer": "people"}, '2 bands .*"time 2015", "time 2020".*population.band'),
        ({"layer": "people", "band": 3}, "has 2"),
    ]:
        with pytest.raises(InputError, match=message):
            by_degree("r.nc", **keys)
    assert (
        by_degree("r.nc", layer="people", band=2) == by_degree(raster("r.tif", both, 8, 51, 1), band=2) == IN_QUARTERS
    )


def test_netcdf_that_gdal_would_misread(caplog):
    Path("cut.nc").write_bytes(Path(netcdf("r.nc", AXES, {"people": QUARTERS}, units="km-2")).read_bytes()[:-8])
    with pytest.raises(InputError, match="cut off"):
        by_degree("cut.nc")
    uneven = {"lat": [49, 50, 51, 51.1, 53, 53.2, 55, 56, 57], "lon": [8.5, 9.5]}
    with pytest.raises(InputError, match=r"not evenly spaced|does not say where"):
        by_degree(netcdf("uneven.nc", uneven, {"people": np.ones((9, 2))}))
    assert by_degree("r.nc") and "read as a density" in caplog.text


def test_a_warning_gives_the_share_that_the_tiles_cover(caplog):
    Path("tiles [2]").mkdir()
    for west in (8, 9, 10, 11):
        raster(f"tiles [2]/{west}.tif", np.full((4, 4), 5000.0), west, 51, 0.25)
    Path("tiles [2]/8.prj").write_text("EPSG:4326")
    assert cells_of("tiles [2]/8.tif", (50, 51, 8, 12)).people.sum() == 80_000 and "covers 25% of" in caplog.text
    caplog.clear()
    assert cells_of("tiles [2]/*", (50, 51, 8, 12)).people.sum() == 320_000 and not caplog.text
    Path("all.zip").write_bytes(zipped({path.name: path.read_bytes() for path in Path("tiles [2]").iterdir()}))
    assert cells_of("all.zip", (50, 51, 8, 12)).people.sum() == 320_000
    with pytest.raises(InputError, match="no file fits"):
        cells_of("tiles [2]/*.asc")


def test_the_share_covered_of_far_islands(caplog):
    islands = [[[[x, y], [x + 0.5, y], [x + 0.5, y + 0.5], [x, y + 0.5], [x, y]]] for x, y in ((0, 40), (99, -40.5))]
    Path("islands.json").write_text(json.dumps({"type": "MultiPolygon", "coordinates": islands}))
    cells_of(raster("r.tif", QUARTERS, 0, 41, 1), region__file="islands.json")
    assert float(caplog.text.partition("covers ")[2].partition("%")[0]) == approx(50, abs=3)


@pytest.mark.parametrize("blank", [0, np.nan])
def test_overlapping_tiles_count_once(blank):
    # As two countries' rasters do, each has nothing in the other's part of their common box.
    one = raster("a.tif", np.array([[1000, blank], [3000, 4000]]), 8, 51, 1)
    other = raster("b.tif", np.array([[2000.0], [4000]]), 369, 51, 1)
    assert by_degree([one, other, one]) == by_degree([other, one]) == IN_QUARTERS


def test_a_finer_tile_takes_the_place_of_a_coarser():
    fine, coarse = raster("a.tif", np.array([[7.0, 0]]), 8.1, 50.9, 0.1), raster("b.tif", QUARTERS, 8, 51, 1)
    assert by_degree([fine, coarse]) == approx(IN_QUARTERS | {(50.5, 8.5): 1000 * 0.98 + 7})
    projected = raster("c.tif", QUARTERS, 530_000, 5_600_000, 100, "EPSG:32632")
    assert by_degree([coarse, projected]) == IN_QUARTERS


def test_two_years_are_not_tiles():
    raster("2015.tif", QUARTERS, 8, 51, 1), raster("2020.tif", QUARTERS + 1, 8, 51, 1)
    with pytest.raises(InputError, match="not tiles of one raster"):
        by_degree("20*.tif")


def test_every_tile_and_side_file_is_hashed_and_a_list_is_stored():
    Path("a.asc").write_text(GRID), Path("b.asc").write_text(GRID)
    assert hash_inputs(load_scenario("europe", {"population.file": "a.asc"})) == {
        "population.file": hashlib.sha256(GRID.encode()).hexdigest()
    }
    Path("s.toml").write_text('[population]\nfile = [".\\a.asc", "b.asc"]\n')
    given = ["*.asc", "[a.asc, b.asc]", '["a.asc", "b.asc"]']
    scenarios = [load_scenario("europe", {"population.file": parse_value("population.file", text)}) for text in given]
    for number, scenario in enumerate([*scenarios, load_scenario("s.toml")]):
        for name in ("b.asc", "b.prj", "a.asc.aux.xml", "b.asc.msk"):
            stored = hash_inputs(scenario)
            assert not changed_inputs(scenario, stored)
            Path(name).write_text(str(number))
            assert changed_inputs(scenario, stored) == ["population.file"]
    keys = json.loads(json.dumps(scenario.resolved()))
    assert check_scenario(keys, "run.json", {}).counting == scenario.counting
    assert without_folders(keys)["population"]["file"] == ["a.asc", "b.asc"]
