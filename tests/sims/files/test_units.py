"""Words that change what a value means, and rasters that state them."""

import math
from pathlib import Path

import numpy as np
import pytest
import rasterio
from fairbeam.sims.errors import InputError
from fairbeam.sims.files.units import Role, Statement, unit_of
from population_files import QUARTERS, by_degree, netcdf, placed_raster, raster
from pytest import approx
from rasterio.warp import transform

AXES = {"lat": [50.5, 49.5], "lon": [8.5, 9.5]}
NORTH_KM2, SOUTH_KM2 = (111.195**2 * math.cos(math.radians(lat)) for lat in AXES["lat"])
AS_A_DENSITY = 3000 * NORTH_KM2 + 7000 * SOUTH_KM2


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def read(role, text):
    unit, unused = unit_of("here", [Statement(role, text)])
    return unit.factor, unit.per_km2, bool(unused)


def total(file):
    return sum(by_degree(file).values())


def cases(groups):
    return [(role, text, value) for (role, value), texts in groups.items() for text in texts.split("|")]


MULTIPLIERS = {
    (Role.UNIT, 1): "Persons|1|count|people per pixel|number of people|persons/cell|people per 1 km2 grid cell",
    (Role.UNIT, 1e3): "thousands|1000|1000 persons|x1000|'000|000s|1,000 people|10^3|10³ people|THS_PER|k|1e3|1000s",
    (Role.UNIT, 1e4): "tens of thousands|10 thousand people|万人",
    (Role.UNIT, 1e6): "million people|1e6|1.0E+06 persons|10**6|Mio.|1 000 000|1000000|millions of inhabitants|1e+06",
    (Role.COLUMN, 1): "population|pop_2020|population (2020)|Z|pop2000|Population (persons)|residents|TOT_P",
    (Role.COLUMN, 1e3): "pop_k|Population ('000)|pop (x 1,000)|PopThousands|pop_2020_thousands|pop [1000]|pop_000s"
    "|Einwohner in 1000|pop_x1000|Population (\u00d71000)|population (000)|人口(千人)|pop2020k"
    "|Population (1000 persons)",
    (Role.COLUMN, 1e6): "population in millions|pop_mln|pop (1e6)|popmillions",
    (Role.TITLE, 1): "Population of Denmark, 2020|Gridded at 1000 m|Residents of Odense|Exported at 10:00:00.000",
    (Role.TITLE, 1e3): "Population in thousands|Table 2 (thousands)|Unit: 1000 persons|Thousands of people, 2020"
    "|All figures are in thousands.|Population ('000)|Population 2020 (thousand)|Population in thousands by town",
    (Role.LABEL, 1): "GHS_POP_E2020_GLOBE_R2023A_54009_1000|Population Count, v4.11 (2000, 2005): 1 degree",
    (Role.NAME, 1): "deu_ppp_2020_1km_Aggregated.tif|gpw_v4_population_count_rev11_2020_15_min.tif|gardens.csv",
}
DENSITIES = {
    (Role.UNIT, 1): "Persons per square kilometer|km-2|people/km²|1/km^2|persons km**-2|PER_KM2|hab./km2|km⁻²",
    (Role.UNIT, 0.01): "people per hectare|persons/ha|ha-1",
    (Role.UNIT, 1e-6): "m-2|people per square metre",
    (Role.COLUMN, 1): "density|pop_dens|PopDensity|pop_km2|people_per_sqkm|Bevölkerungsdichte|popden|density2020|pd",
    (Role.COLUMN, 2.589988): "pop per sq mi|density (per square mile)|pop_sqmi",
    (Role.NAME, 1): "isl_pd_2020_1km.tif|gpw_v4_population_density_rev11_2020_1_deg.asc|density.csv",
    (Role.NAME, 0.01): "KEN_pph_v2b_2015.tif",
}


@pytest.mark.parametrize(("role", "text", "factor"), cases(MULTIPLIERS))
def test_multipliers(role, text, factor):
    assert read(role, text) == (factor, None, False)


@pytest.mark.parametrize(("role", "text", "km2"), cases(DENSITIES))
def test_densities(role, text, km2):
    assert read(role, text) == (1, approx(km2), False)


DOUBTS = {
    (Role.UNIT, 1): "households|furlongs|2.5",
    (Role.COLUMN, 1): "households|pop_m|population (bushels)|pop_1000",
    (Role.TITLE, 1): "Towns of over 5 thousand people|Thousand Oaks|Places with more than 1000 inhabitants",
    (Role.LABEL, 1): "log of population",
    (Role.NAME, 1): "thousands.csv",
    (Role.REMARK, 1): "Made from a density",
}


@pytest.mark.parametrize(("role", "text", "factor"), cases(DOUBTS))
def test_what_is_not_applied_is_reported(role, text, factor):
    assert read(role, text) == (factor, None, True)


@pytest.mark.parametrize("role", [Role.UNIT, Role.COLUMN])
@pytest.mark.parametrize("text", ["%", "pop_pct", "log10(people)", "users per 1000 people", "km2", "people (M)"])
def test_what_gives_no_count_is_refused(role, text):
    with pytest.raises(InputError, match="not a number of people"):
        read(role, text)


@pytest.mark.parametrize(
    ("attributes", "people"),
    [
        ({"units": "millions"}, 1e10),
        ({"long_name": "population (thousands)", "units": "1"}, 1e7),
        ({"long_name": "population in thousands", "units": "1000 people"}, 1e7),
        ({"units": "thousands", "scale_factor": 0.5}, 5e6),
        ({"units": "hundred people per km2"}, 100 * AS_A_DENSITY),
        ({"long_name": "Population Density"}, AS_A_DENSITY),
    ],
)
def test_netcdf_attributes(attributes, people):
    assert total(netcdf("r.nc", AXES, {"n": QUARTERS}, **attributes)) == approx(people, rel=1e-4)


@pytest.mark.parametrize("long_name", ["population in millions", "population density"])
def test_statements_that_disagree_are_refused(long_name):
    with pytest.raises(InputError, match="different units"):
        total(netcdf("r.nc", AXES, {"n": QUARTERS}, units="thousand people", long_name=long_name))


@pytest.mark.parametrize(
    "state",
    [
        lambda file: file.set_band_unit(1, "thousands"),
        lambda file: file.set_band_description(1, "Population x1000"),
        lambda file: file.update_tags(1, UNIT_MULT="3"),
        lambda file: file.update_tags(Units="'000"),
        lambda file: file.update_tags(TIFFTAG_IMAGEDESCRIPTION="Residents, in thousands"),
    ],
)
def test_geotiff_metadata(state, caplog):
    with rasterio.open(raster("r.tif", QUARTERS, 8, 51, 1), "r+") as file:
        state(file)
    assert total("r.tif") == 1e7 and "times 1,000" in caplog.text


@pytest.mark.parametrize("name", ["r.tif", "r.nc"])
def test_a_unit_in_aux_xml(name):
    raster("r.tif", QUARTERS, 8, 51, 1), netcdf("r.nc", AXES, {"n": QUARTERS})
    band = '<PAMRasterBand band="1"><UnitType>thousands</UnitType></PAMRasterBand>'
    Path(f"{name}.aux.xml").write_text(f"<PAMDataset>{band}</PAMDataset>")
    assert total(name) == 1e7


def test_a_density_takes_the_true_area_of_each_pixel(caplog):
    for values, grid in ((QUARTERS, (1, 0, 8, 0, -1, 51)), (QUARTERS.T, (0, 1, 8, -1, 0, 51))):
        assert total(placed_raster("a_pd_2020.tif", values, grid)) == approx(AS_A_DENSITY, rel=1e-4)
    assert "read as a density per km2" in caplog.text
    # Mercator stretches each length by 1 / cos(latitude).
    (x,), (y,) = transform("EPSG:4326", "EPSG:3857", [9], [50])
    file = raster("density.tif", QUARTERS, x - 1000, y + 1000, 1000, "EPSG:3857")
    assert total(file) == approx(10_000 * math.cos(math.radians(50)) ** 2, rel=0.005)


def test_a_stated_count_goes_before_the_name(caplog):
    assert total(netcdf("density.nc", AXES, {"n": np.ones((2, 2))}, units="people per pixel")) == 4
    assert "not applied" in caplog.text
