"""No file of shapes opens a connection. Every address in them is that of a server of the test's own."""

import contextlib
import json
import os
import sqlite3
import subprocess
import sys

import pytest
import shapely
from fairbeam.sims.errors import InputError
from locations import TESTS
from shape_files import FIELDS, by_gdal, collection, feature, kml, outline, shapefile_parts, topology, written, zip_file

# GDAL holds the interpreter's lock while it waits, so a thread could not answer.
SERVER = """
import socket, sys
listener = socket.create_server(("127.0.0.1", 0))
print(listener.getsockname()[1], flush=True)
while True:
    with listener.accept()[0] as connection:
        open(sys.argv[1], "a").write("called")
        connection.recv(4096)
        connection.sendall(b"HTTP/1.0 404 Not Found\\r\\n\\r\\n")
"""


class Server:
    def __init__(self, port, calls):
        self.url, self._calls = f"http://127.0.0.1:{port}", calls

    @property
    def was_called(self):
        return self._calls.exists()


@pytest.fixture
def server(tmp_path, monkeypatch):
    for name in [name for name in os.environ if name.lower().endswith("_proxy")]:
        monkeypatch.delenv(name)
    command = [sys.executable, "-S", "-c", SERVER, tmp_path / "calls"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        try:
            yield Server(int(process.stdout.readline()), tmp_path / "calls")
        finally:
            process.kill()


def vrt(url):
    source = f"<SrcDataSource>/vsicurl/{url}/a.geojson</SrcDataSource>"
    return f'<OGRVRTDataSource><OGRVRTLayer name="a">{source}</OGRVRTLayer></OGRVRTDataSource>'


def attempt(*paths):
    for path in paths:
        with contextlib.suppress(InputError):
            outline(path)


def test_the_server_notices_gdal_left_to_itself(server, tmp_path):
    raw = pytest.importorskip("pyogrio.raw")
    with contextlib.suppress(Exception):
        raw.read(written(tmp_path / "a.shp", vrt(server.url)))
    assert server.was_called


def test_a_vrt_in_disguise_is_not_followed(server, tmp_path):
    parts, text = shapefile_parts(tmp_path, "a", FIELDS), vrt(server.url).encode()
    for name in ("b.shp", "b.gpkg", "b.kml", "b.geojson", "b.vrt"):
        attempt(written(tmp_path / name, text), zip_file(tmp_path / "b.zip", {name: text}))
    for name in parts:
        for content in (text, parts[name][:4] + text, parts[name][:100] + text):
            attempt(written(tmp_path / name, content), tmp_path / "a.shp")
            attempt(zip_file(tmp_path / "b.zip", parts | {name: content}))
        written(tmp_path / name, parts[name])
    attempt(written(tmp_path / "c.kml", kml(FIELDS, f"<!-- {vrt(server.url)} -->")), f"/vsicurl/{server.url}/a.shp")
    attempt(written(tmp_path / "c.json", {"note": vrt(server.url)} | topology(FIELDS)))
    assert not server.was_called


def test_a_link_in_kml_is_named_and_not_followed(server, tmp_path, caplog):
    links = f"<NetworkLink><Link><href>{server.url}/b.kml</href></Link></NetworkLink>"
    text = kml(FIELDS, links).replace("</name>", f"</name><styleUrl>{server.url}/s.kml#a</styleUrl>")
    assert (
        outline(written(tmp_path / "a.kml", text)).area == outline(zip_file(tmp_path / "a.kmz", {"a.kml": text})).area
    )
    attempt(written(tmp_path / "a.kml", text.replace("<kml", f'<!DOCTYPE kml SYSTEM "{server.url}/d"><kml')))
    assert "<NetworkLink> is not read" in caplog.text and not server.was_called


def test_a_linked_crs_is_not_fetched(server, tmp_path):
    by_gdal(tmp_path / "a.shp", FIELDS)
    package = by_gdal(tmp_path / "a.gpkg", FIELDS)
    for link in (f"{server.url}/crs", f"/vsicurl/{server.url}/crs", f"+proj=longlat +nadgrids={server.url}/g.tif"):
        for crs in ({"type": "link", "properties": {"href": link}}, {"type": "name", "properties": {"name": link}}):
            for content in (collection(feature(FIELDS["South"])), topology(FIELDS)):
                with pytest.raises(InputError, match="CRS"):
                    outline(written(tmp_path / "a.json", content | {"crs": crs}))
        written(tmp_path / "a.prj", link)
        with contextlib.closing(sqlite3.connect(package)) as database, database:
            database.execute("UPDATE gpkg_spatial_ref_sys SET organization = 'X', definition = ?", [link])
        attempt(tmp_path / "a.shp", package)
    assert not server.was_called


@pytest.mark.parametrize(
    ("kind", "sql"),
    [
        ("table", "CREATE VIRTUAL TABLE rtree_b USING VirtualOGR('/vsicurl/{}/a.geojson')"),
        ("view", "CREATE VIEW rtree_b AS SELECT ogr_geocode('a', 'geometry', 'QUERY_TEMPLATE={}/%s') AS geom"),
    ],
)
def test_a_geopackage_whose_tables_lie_elsewhere_is_refused(kind, sql, server, tmp_path):
    package = by_gdal(tmp_path / "a.gpkg", FIELDS)
    with contextlib.closing(sqlite3.connect(package)) as database, database:
        database.execute("PRAGMA writable_schema = ON")
        database.execute(
            "INSERT INTO sqlite_master VALUES (?, 'rtree_b', 'rtree_b', 0, ?)", [kind, sql.format(server.url)]
        )
    with pytest.raises(InputError, match="is not stored in it"):
        outline(package)
    assert not server.was_called


def test_proj_fetches_no_grid_even_where_its_network_is_on(server, tmp_path):
    # From the British National Grid, PROJ's best way to WGS 84 needs a grid that it does not ship.
    london = collection(feature(shapely.box(530e3, 180e3, 531e3, 181e3)), crs="EPSG:27700")
    code = (
        "import sys, rasterio.warp, shape_files; rasterio.warp.transform('EPSG:4326', 'EPSG:3857', [0], [0]);"
        "print(list(shape_files.outline(sys.argv[1]).bounds))"
    )
    environment = os.environ | {
        "PROJ_NETWORK": "ON",
        "PROJ_NETWORK_ENDPOINT": server.url,
        "PROJ_USER_WRITABLE_DIRECTORY": str(tmp_path),
    }
    command = [sys.executable, "-c", code, written(tmp_path / "a.json", london)]
    bounds = json.loads(subprocess.check_output(command, env=environment, cwd=TESTS))
    assert bounds[:2] == pytest.approx([-0.128, 51.504], abs=1e-3) and not server.was_called
