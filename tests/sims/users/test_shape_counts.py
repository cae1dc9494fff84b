"""People in polygons and at points, in every format of shapes."""

import contextlib
import gzip
import math
import sqlite3

import h3
import numpy as np
import pytest
import shapely
from fairbeam.sims.errors import InputError
from population_files import by_degree, cells_of
from pytest import approx
from rasterio.crs import CRS
from rasterio.warp import transform
from shape_files import collection, feature, kml, outline, sites, topology, written, zip_file

WIDE, DOT = shapely.box(8, 50, 10, 51), shapely.box(8.5, 49.5, 9, 50)
RIGHT = {(50.5, 8.5): 300, (50.5, 9.5): 300, (49.5, 8.5): 50}


def stored(path, shapes, crs="EPSG:4326", layer=None, **columns):
    raw = pytest.importorskip("pyogrio.raw")
    if crs != "EPSG:4326":
        dense = shapely.segmentize(shapes, 0.01)
        shapes = shapely.transform(dense, lambda points: np.array(transform("EPSG:4326", crs, *points.T)).T)
    values = [np.array(column, object if isinstance(column[0], str) else float) for column in columns.values()]
    kind = shapes[0].geom_type
    raw.write(str(path), shapely.to_wkb(shapes), values, list(columns), geometry_type=kind, crs=crs, layer=layer)
    return path


def as_geojson(folder, *features):
    return written(folder / "a.geojson", collection(*features))


def as_kml(folder):
    pytest.importorskip("pyogrio")
    text = kml({"a": WIDE, "b": DOT})
    for name, people in (("a", 600), ("b", 50)):
        data = f'<ExtendedData><Data name="pop"><value>{people}</value></Data></ExtendedData>'
        text = text.replace(f"<name>{name}</name>", data)
    return zip_file(folder / "a.kmz", {"doc.kml": text, "pin.gif": b"GIF89a"})


def as_topojson(folder):
    data = topology({"a": WIDE, "b": DOT})
    for geometry, people in zip(data["objects"]["places"]["geometries"], (600, 50), strict=True):
        geometry["properties"]["pop"] = people
    return written(folder / "a.json", data)


def as_zipped_shapefile(folder):
    stored(folder / "a.shp", [WIDE, DOT], "EPSG:3035", POP_K=[0.6, 0.05], Shape_Area=[1, 2])
    return zip_file(folder / "b.zip", {part.name: part.read_bytes() for part in folder.glob("a.*")})


def as_gzipped_geopackage(folder):
    content = stored(folder / "a.gpkg", [WIDE, DOT], "EPSG:3857", population=[600, 50]).read_bytes()
    return written(folder / "a.gpkg.gz", gzip.compress(content))


def as_polygon_and_point(folder):
    return as_geojson(folder, feature(WIDE, pop=600), feature(DOT.centroid, pop="50"), feature(WIDE, pop=None))


@pytest.mark.parametrize(
    "write", [as_kml, as_topojson, as_zipped_shapefile, as_gzipped_geopackage, as_polygon_and_point]
)
def test_every_format(write, tmp_path):
    assert by_degree(write(tmp_path)) == approx(RIGHT)


def test_an_h3_column_goes_before_the_shape(tmp_path):
    index = h3.latlng_to_cell(48.1, 11.6, 8)
    cells = cells_of(stored(tmp_path / "a.gpkg", [WIDE], h3=[index], population=[70]), cells__h3_resolution=8)
    assert (cells.key.tolist(), cells.people.tolist()) == ([h3.str_to_int(index)], [70])


def test_the_parts_of_a_feature_share_its_people_by_area(tmp_path):
    parts = shapely.GeometryCollection([shapely.box(8, 50, 8.25, 51), shapely.box(9, 50, 9.75, 51), DOT.centroid])
    assert by_degree(as_geojson(tmp_path, feature(parts, pop=400))) == approx({(50.5, 8.5): 100, (50.5, 9.5): 300})


def test_holes_slivers_and_huge_polygons_keep_the_total(tmp_path):
    holed = shapely.box(0, 40, 20, 55).difference(shapely.box(8, 49, 10, 51))
    sliver, tiny = shapely.box(1, 45.0001, 9, 45.0002), shapely.box(3, 44, 3.0001, 44.0001)
    file = as_geojson(tmp_path, feature(holed, pop=1e6), feature(sliver, pop=20), feature(tiny, pop=3))
    cells = cells_of(file, (40, 55, 0, 20), cells__size_deg=0.0625)
    assert cells.people.sum() == approx(1_000_023) and len(cells) == (300 - 4) * 256
    south = (math.sin(math.radians(43)) - math.sin(math.radians(40))) * 20
    whole = np.diff(np.sin(np.radians([40, 55, 49, 51])))[::2] @ [20, -2]
    assert cells.people[cells.lat_deg < 43].sum() == approx(1e6 * south / whole, rel=1e-3)


def test_a_polygon_across_the_antimeridian(tmp_path):
    file = as_geojson(tmp_path, feature(shapely.Polygon([(179, 0), (-179, 0), (-179, 1), (179, 1)]), pop=10))
    assert list(by_degree(file, (0, 1, 179, -179)).values()) == approx([5, 5])


def test_a_density_takes_the_area_of_its_polygon(tmp_path):
    km2 = 2 * 111.195**2 * math.cos(math.radians(50.5))
    assert cells_of(as_geojson(tmp_path, feature(WIDE, density=3))).people.sum() == approx(3 * km2, rel=1e-4)


@pytest.mark.parametrize(
    ("record", "complaint"),
    [
        (feature(DOT.centroid, pop_density=3), "feature 1: .* has no area"),
        (feature(None, pop=3), "feature 1: it has people but no geometry"),
        (feature(DOT.exterior.simplify(0).intersection(WIDE), pop=3), "feature 1: it is a line"),
        (feature(DOT, pop=-1), "feature 1: .* out of range"),
        (feature(shapely.Point(5e5, 5e6), pop=1), "feature 1: .* Give degrees"),
        (feature(DOT, name="a"), "neither people nor users"),
    ],
)
def test_refusals(record, complaint, tmp_path):
    with pytest.raises(InputError, match=complaint):
        cells_of(as_geojson(tmp_path, record))


def test_a_layer_and_a_column_are_chosen(tmp_path):
    stored(tmp_path / "a.gpkg", [WIDE], layer="states", pop=[600])
    file = stored(tmp_path / "a.gpkg", [DOT], layer="towns", pop=[50], later=[60])
    with pytest.raises(InputError, match=r"Name one in population\.layer"):
        cells_of(file)
    assert by_degree(file, layer="Towns", column="later") == approx({(49.5, 8.5): 60})
    members = {f"{n}.geojson": as_geojson(tmp_path, feature(DOT, pop=n)).read_bytes() for n in (1, 2)}
    assert by_degree(zip_file(tmp_path / "a.zip", members), layer="2") == approx({(49.5, 8.5): 2})


def test_a_crs_given_only_as_wkt2(tmp_path):
    crs = "+proj=laea +lat_0=50 +lon_0=9 +datum=WGS84"
    files = [stored(tmp_path / f"{n}.gpkg", [shape], crs, pop=[5]) for n, shape in enumerate((WIDE, DOT.centroid))]
    for file in files:
        with contextlib.closing(sqlite3.connect(file)) as database, database:
            with contextlib.suppress(sqlite3.OperationalError):  # some versions of GDAL write it
                database.execute("ALTER TABLE gpkg_spatial_ref_sys ADD definition_12_063 TEXT DEFAULT 'undefined'")
            database.execute(
                "UPDATE gpkg_spatial_ref_sys SET definition = 'undefined', definition_12_063 = ? WHERE srs_id > 9999",
                [CRS.from_proj4(crs).to_wkt(version="WKT2_2015")],
            )
    assert outline(files[0]).bounds == approx(WIDE.bounds, abs=1e-5)
    assert sites(files[1])[0][1:] == approx((49.75, 8.75)) and by_degree(files[1]) == {(49.5, 8.5): 5}
