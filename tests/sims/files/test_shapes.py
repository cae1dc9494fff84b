"""Outlines and sites in every format."""

import sys

import pytest
import shapely
from fairbeam.sims.errors import InputError
from pytest import approx
from rasterio.warp import transform
from shape_files import (
    FIELDS,
    MASTS,
    MASTS_READ,
    WRITERS,
    by_gdal,
    collection,
    feature,
    kml,
    outline,
    placemark,
    shapefile_parts,
    sites,
    topology,
    written,
    zip_file,
)

BOTH = shapely.union_all(list(FIELDS.values()))
NORTH, SOUTH = ({name: shape} for name, shape in FIELDS.items())


@pytest.mark.parametrize("name", WRITERS)
def test_every_format_gives_the_outline_and_its_named_parts(name, tmp_path, caplog):
    path = WRITERS[name](tmp_path, FIELDS)
    assert outline(path).equals(BOTH) and outline(path, name="north").equals(FIELDS["Nörth"])
    assert not caplog.text


@pytest.mark.parametrize("name", WRITERS)
def test_every_format_gives_the_gateways(name, tmp_path):
    assert sites(WRITERS[name](tmp_path, MASTS)) == MASTS_READ


def test_null_and_empty_features_are_skipped(tmp_path):
    empty = [{"type": kind, "coordinates": []} for kind in ("Point", "Polygon", "MultiPolygon", "LineString")]
    empty += [None, {"type": "Polygon", "coordinates": [[]]}, {"type": "GeometryCollection", "geometries": []}]
    nothing = [feature(geometry, name="none") for geometry in empty]
    assert outline(written(tmp_path / "a", collection(*nothing, feature(BOTH)))).equals(BOTH)
    assert sites(written(tmp_path / "a", collection(*nothing, feature(MASTS["South"], name="South")))) == MASTS_READ[1:]
    for file in ("b.shp", "b.gpkg"):
        assert outline(by_gdal(tmp_path / file, FIELDS | {"null": None, "empty": shapely.Polygon()})).equals(BOTH)


def named(crs):
    return {"type": "name", "properties": {"name": crs}}


@pytest.mark.parametrize(
    "crs",
    [
        named("urn:ogc:def:crs:EPSG::4674"),
        named("urn:ogc:def:crs:OGC:1.3:CRS84"),
        named("http://www.opengis.net/def/crs/EPSG/0/4674"),
        named("urn:ogc:def:crs:EPSG:6.6:4326"),
        {"type": "EPSG", "properties": {"code": 4674}},
        {"type": "link", "properties": {"href": "http://127.0.0.1:9/ref/epsg/4326/proj4/", "type": "proj4"}},
        "EPSG:4326",
        None,
    ],
)
def test_a_crs_in_degrees_is_taken_as_degrees(crs, tmp_path):
    path = written(tmp_path / "a", collection(feature(shapely.box(-48, -16, -47, -15)), crs=crs))
    assert outline(path).bounds == approx((-48, -16, -47, -15), abs=1e-7)


@pytest.mark.parametrize(
    ("crs", "x", "y", "lon", "lat"),
    [
        # The worked examples of IOGP's Guidance Note 7-2.
        ("EPSG:3035", 3962799.45, 2999718.85, 5, 50),
        ("EPSG:3857", -11169055.58, 2800000.00, -(100 + 20 / 60), 24 + 22 / 60 + 54.433 / 3600),
        # Grads east of Paris, on a datum within 100 m of WGS 84.
        ("EPSG:4807", 0, 50, 2.337, 45),
    ],
)
@pytest.mark.parametrize("file", ["a.geojson", "a.shp", "a.gpkg"])
def test_any_other_crs_is_reprojected(file, crs, x, y, lon, lat, tmp_path):
    if file == "a.geojson":
        path = written(tmp_path / file, collection(feature(shapely.Point(x, y), name="A"), crs=named(crs)))
    else:
        path = by_gdal(tmp_path / file, {"A": shapely.Point(x, y)}, crs)
    assert sites(path)[0][1:] == approx((lat, lon), abs=1e-3 if crs == "EPSG:4807" else 1e-6)


def test_a_projected_edge_is_straight_on_its_own_map(tmp_path, caplog):
    def read(shape, crs):
        return outline(written(tmp_path / "a", collection(feature(shape), crs=named(crs))))

    (lon,), (lat,) = transform("EPSG:3035", "EPSG:4326", [4.321e6], [4e6])
    top = read(shapely.box(3.321e6, 2e6, 5.321e6, 4e6), "EPSG:3035")
    assert shapely.contains_xy(top, lon, lat - 0.01) and not shapely.contains_xy(top, lon, lat + 0.01)
    assert read(shapely.box(-1e6, -1e6, 1e6, 1e6), "EPSG:3413").bounds[::2] == (-180, 180)
    metres_a_degree = 111_319.4908
    for west, east in ((-170, 170), (175, 185)):
        band = read(shapely.box(west * metres_a_degree, 0, east * metres_a_degree, 1e5), "EPSG:3857")
        assert band.bounds[::2] == approx((west, east))
    assert not caplog.text


def test_every_layer_is_used_or_named(tmp_path, caplog):
    for layer, shapes in (("upper", NORTH), ("lower", SOUTH), ("masts", MASTS)):
        by_gdal(tmp_path / "a.gpkg", shapes, layer=layer)
    parts = shapefile_parts(tmp_path, "upper", NORTH) | shapefile_parts(tmp_path, "lower", SOUTH)
    parts |= shapefile_parts(tmp_path, "masts", MASTS) | {"__MACOSX/._upper.shp": b"\0\5", "README.txt": b"Hello"}
    layers = {"upper": NORTH, "lower": SOUTH, "masts": MASTS}
    folders = "".join(
        f"<Folder><name>{layer}</name>{''.join(placemark(*item) for item in shapes.items())}</Folder>"
        for layer, shapes in layers.items()
    )
    whole = topology(FIELDS | {f" {name}": point for name, point in MASTS.items()})
    upper, lower, *masts = whole["objects"]["places"]["geometries"]
    whole["objects"] = {"upper": upper, "lower": lower, "masts": {"type": "GeometryCollection", "geometries": masts}}
    for path in (
        tmp_path / "a.gpkg",
        zip_file(tmp_path / "a.zip", parts),
        written(tmp_path / "a.kml", kml({}, folders)),
        written(tmp_path / "a.json", whole),
    ):
        caplog.clear()
        assert outline(path).equals(BOTH) and outline(path, name="lower").equals(FIELDS["South"])
        assert sites(path) == MASTS_READ
        assert "its 2 layers" in caplog.text and 'no polygons in "masts"' in caplog.text and "no points" in caplog.text


def test_kml_keeps_holes_collections_and_its_own_data(tmp_path):
    pytest.importorskip("pyogrio")
    ring = "<LinearRing><coordinates>\n{0}, {0}\n {1},{0} {1},{1},5 {0},{1}\n</coordinates></LinearRing>".format
    text = (
        '<kml><Placemark><ExtendedData><Data name="ISO"><value>XY</value></Data></ExtendedData><MultiGeometry>'
        f"<Point><coordinates>1,1</coordinates></Point><Polygon><outerBoundaryIs>{ring(0, 9)}</outerBoundaryIs>"
        f"<innerBoundaryIs>{ring(1, 2)}{ring(3, 5)}</innerBoundaryIs></Polygon></MultiGeometry></Placemark></kml>"
    )
    assert outline(written(tmp_path / "a", text), name="xy").area == 81 - 1 - 4


def test_a_shapefile_that_lacks_a_part_says_so(tmp_path, caplog):
    parts = shapefile_parts(tmp_path, "a", FIELDS)
    for name in ("a.shp", "a.shx", "a.dbf"):
        with pytest.raises(InputError, match=f"{name}: it is cut off"):
            outline(zip_file(tmp_path / "b.zip", parts | {name: parts[name][:-5]}))
    with pytest.raises(InputError, match=r"Give the \.shp"):
        outline(tmp_path / "a.dbf")
    (tmp_path / "a.prj").unlink()
    assert outline(tmp_path / "a.shp").equals(BOTH) and "taken as degrees" in caplog.text
    (tmp_path / "a.shx").unlink()
    with pytest.raises(InputError, match=r"a\.shx is not beside it"):
        outline(tmp_path / "a.shp")


def test_a_damaged_geometry_is_not_taken_for_a_null_one(tmp_path):
    shapes = shapefile_parts(tmp_path, "a", FIELDS)["a.shp"]
    written(tmp_path / "a.shp", shapes[:148] + b"\xff\xff\0\0" + shapes[152:])  # the first record's number of points
    package = by_gdal(tmp_path / "a.gpkg", FIELDS).read_bytes()
    ring = shapely.to_wkb(FIELDS["South"])
    written(tmp_path / "a.gpkg", package.replace(ring, ring[:9] + b"\xff" + ring[10:]))
    for name in ("a.shp", "a.gpkg"):
        with pytest.raises(InputError, match="damaged"):
            outline(tmp_path / name)


@pytest.mark.parametrize("encoding", ["UTF-8", "ISO-8859-1"])
def test_a_shapefile_with_no_code_page_keeps_its_accents(encoding, tmp_path):
    by_gdal(tmp_path / "a.shp", MASTS, encoding=encoding)
    (tmp_path / "a.cpg").unlink(missing_ok=True)
    assert sites(tmp_path / "a.shp") == MASTS_READ


def test_a_geopackage_with_unsaved_edits_is_refused(tmp_path):
    path = by_gdal(tmp_path / "a.gpkg", FIELDS)
    written(tmp_path / "a.gpkg-wal", b"edits")
    with pytest.raises(InputError, match="Close it in your GIS"):
        outline(path)


@pytest.mark.parametrize("name", ["shapefile", "zipped shapefile", "geopackage", "kml", "kmz"])
def test_without_pyogrio_the_extra_is_named(name, tmp_path, monkeypatch):
    path = WRITERS[name](tmp_path, FIELDS)
    monkeypatch.setitem(sys.modules, "pyogrio.errors", None)
    with pytest.raises(InputError, match=r"pip install 'fairbeam\[gis\]'"):
        outline(path)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ('<?xml version="1.0"?><gpx version="1.1"/>', "this is GPX"),
        ('<ogr:FeatureCollection xmlns:gml="http://www.opengis.net/gml"/>', "this is GML"),
        ({"geometryType": "esriGeometryPolygon", "features": []}, "this is Esri JSON"),
        ('{"type": "Feature"}\n{"type": "Feature"}\n', "this is a sequence of JSON"),
        (BOTH.wkt, "this is well-known text"),
        (b"fgb\x03fgb\0", "this is a FlatGeobuf"),
        (collection(feature(BOTH), crs=named("EPSG:32632")), "look like degrees"),
        (collection(feature(BOTH), crs=named("EPSG:999999")), "not known"),
        (collection(feature(BOTH), crs=named("EPSG:4978")), "not known as a map"),
        (collection(feature(shapely.box(0, 3e7, 1e3, 4e7)), crs=named("EPSG:3035")), "nowhere on the Earth"),
        (topology(FIELDS) | {"arcs": topology(FIELDS)["arcs"][:3]}, "feature 2: there is no arc"),
        (topology(FIELDS) | {"arcs": topology(FIELDS)["arcs"][1:]}, "does not start where"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_cannot_be_used_is_named(content, message, tmp_path):
    with pytest.raises(InputError, match=message) as error:
        outline(written(tmp_path / "a", content))
    assert "damaged" not in str(error.value)


def test_a_damaged_number_in_kml_is_refused(tmp_path):
    with pytest.raises(InputError, match=r'placemark 2: "11\.5,4x\.5,0"'):
        sites(written(tmp_path / "a", kml(MASTS).replace("44.5", "4x.5")))
