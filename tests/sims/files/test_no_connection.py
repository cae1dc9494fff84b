"""Rasters and their side files that name a server, which listens here on loopback and must hear nothing."""

import os
import socketserver
import subprocess
import sys
import threading

import pytest
import rasterio
from locations import TESTS
from population_files import QUARTERS, netcdf, raster, zipped

READ_ALL = """
import sys
from fairbeam.sims.errors import InputError
from population_files import by_degree
for name in sys.argv[1:]:
    try:
        print(name, round(sum(by_degree(name, (40, 55, 0, 20)).values())))
    except InputError as error:
        print(name, error)
"""


@pytest.fixture
def server():
    """Its `heard` grows by one for each connection."""

    class Handler(socketserver.BaseRequestHandler):
        def handle(self):
            listening.heard.append(self.request.recv(200))
            self.request.sendall(b"HTTP/1.0 404 Not Found\r\n\r\n")

    with socketserver.TCPServer(("127.0.0.1", 0), Handler) as listening:
        listening.heard, listening.url = [], f"http://127.0.0.1:{listening.server_address[1]}"
        threading.Thread(target=listening.serve_forever, args=(0.01,), daemon=True).start()
        yield listening
        listening.shutdown()


def test_no_raster_or_side_file_opens_a_connection(server, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    remote = f"/vsicurl/{server.url}/x.tif"
    vrt = (
        '<VRTDataset rasterXSize="2" rasterYSize="2"><Metadata><MDI key="INTERNAL_MASK_FLAGS_1">2</MDI></Metadata>'
        f'<VRTRasterBand dataType="Byte" band="1"><SimpleSource><SourceFilename>{remote}</SourceFilename>'
        "</SimpleSource></VRTRasterBand></VRTDataset>"
    )
    overviews = f'<Metadata domain="OVERVIEWS"><MDI key="OVERVIEW_FILE">{remote}</MDI></Metadata>'
    shifted = f"+proj=tmerc +lon_0=9 +x_0=500000 +ellps=bessel +nadgrids={server.url}/grid.tif"
    metres = "<GeoTransform>5e5,9,0,56e5,0,-9</GeoTransform>"
    for name in ("mask", "ovr", "aux", "srs", "inner", "grid"):
        raster(f"{name}.tif", QUARTERS, 8, 51, 1)
    with rasterio.open("inner.tif", "r+") as file:
        file.update_tags(ns="OVERVIEWS", OVERVIEW_FILE=remote)
    raster("datum.tif", QUARTERS, 3_530_000, 5_600_000, 100, "EPSG:31467")  # PROJ has a grid for it, to download
    netcdf("crs.nc", {"lat": [50.5, 49.5], "lon": [8.5, 9.5]}, {"p": QUARTERS}, crs_wkt=server.url, srid=server.url)
    texts = {
        "mask.tif.msk": vrt,
        "ovr.tif.ovr": vrt,
        "plain.vrt": vrt,
        "aux.tif.aux.xml": f"<PAMDataset>{overviews}</PAMDataset>",
        "crs.nc.aux.xml": f"<PAMDataset>{overviews}</PAMDataset>",
        "crs.nc.ovr": vrt,
        "srs.tif.aux.xml": f"<PAMDataset><SRS>{server.url}/crs</SRS></PAMDataset>",
        "grid.tif.aux.xml": f"<PAMDataset><SRS>{shifted}</SRS>{metres}</PAMDataset>",
        "remote.nc": f'<netcdf location="{server.url}/x.nc"/>',
    }
    for name, text in texts.items():
        (tmp_path / name).write_text(text)
    (tmp_path / "mask.zip").write_bytes(zipped({"r.tif": (tmp_path / "mask.tif").read_bytes(), "r.tif.msk": vrt}))
    expected = {
        "mask.tif": "must be a TIFF, but this is a GDAL virtual file",
        "mask.zip": "must be a TIFF",
        "plain.vrt": "GDAL virtual file",
        "inner.tif": "names another file",
        "remote.nc": "NcML",
        "grid.tif": "does not lie on the Earth",
        **dict.fromkeys(("ovr.tif", "aux.tif", "srs.tif", "datum.tif", "crs.nc"), " 10000"),
    }
    # PROJ reads its settings once in a process.
    settings = {"PROJ_NETWORK": "ON", "PROJ_NETWORK_ENDPOINT": server.url, "no_proxy": "*"}
    settings |= {"PROJ_USER_WRITABLE_DIRECTORY": str(tmp_path)}
    settings |= {"PYTHONPATH": os.pathsep.join([str(TESTS), os.environ.get("PYTHONPATH", "")])}
    command = [sys.executable, "-c", READ_ALL, *expected]
    lines = subprocess.check_output(command, env=os.environ | settings, text=True, timeout=120).splitlines()
    assert server.heard == []
    for line, outcome in zip(lines, expected.values(), strict=True):
        assert outcome in line
