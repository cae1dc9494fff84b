"""Damaged input gives a result or an InputError, and nothing else. test_readers.py does the same for plain text."""

import contextlib
import gzip
import io
import random
from pathlib import Path

import pyarrow.csv
import pyarrow.parquet as pq
import pytest
import rasterio.shutil
from fairbeam.sims.errors import InputError
from fairbeam.sims.files import table
from fairbeam.sims.files.values import h3_index, parse_time, readings
from fairbeam.sims.scenario.loading import load_scenario, parse_value
from population_files import QUARTERS, by_degree, netcdf, ods, placed_raster, raster, xls, xlsx, zipped

JUNK = [bytes([byte]) for byte in b'\0"\n\r,;-9e.[{<&=\xff\x7f '] + [b"nan", b"1e999", b"9" * 30, b"\xff" * 4, b""]
POINTS = 'name;lat;lon;pop_2020\n"a\nb";50,2;8,2;1.234\n' + "c;49,5;9,5;12,5\n" * 9
GRID = "ncols 2\nnrows 2\nxllcorner 8\nyllcorner 49\ncellsize 1,0\nNODATA_value nan\n1,5 2\nnan 4D0\n"
SHEETS = {"s": [["lat", "lon", "people"], [50.2, 8.2, 5]]}
AUXILIARY = (
    '<PAMDataset><SRS>EPSG:4326</SRS><GeoTransform>8,1,0,51,0,-1</GeoTransform><PAMRasterBand band="1">'
    "<NoDataValue>4000</NoDataValue><Scale>2</Scale></PAMRasterBand></PAMDataset>"
)


def tiff():
    return Path(raster("clean.tif", QUARTERS, 8, 51, 1)).read_bytes()


def netcdf_4():
    rasterio.shutil.copy(raster("clean.tif", QUARTERS, 8, 51, 1), "clean.nc", driver="netCDF", FORMAT="NC4")
    return Path("clean.nc").read_bytes()


def parquet():
    pq.write_table(pyarrow.csv.read_csv(io.BytesIO(b"lat,lon,n\n50.2,8.2,5\n")), "clean.parquet")
    return Path("clean.parquet").read_bytes()


CLEAN = {  # by the name that it is saved under: how to make it, and how many damaged copies to try
    "points.csv": (POINTS.encode, 200),
    "hexagons.csv": (lambda: b"h3,population\n851fae8ffffffff,4000\n599535931178876927,1500\n", 100),
    "grid.asc": (GRID.encode, 100),
    "points.gz": (lambda: gzip.compress(POINTS.encode(), mtime=0), 50),
    "points.zip": (lambda: zipped({"p.csv": POINTS}), 200),
    "raster.zip": (lambda: zipped({"r.tif": tiff(), "r.prj": "EPSG:4326"}), 50),
    "points.parquet": (parquet, 100),
    "raster.tif": (tiff, 100),
    "classic.nc": (
        lambda: netcdf(Path("c"), {"lat": [50.5, 49.5], "lon": [8.5, 9.5]}, {"p": QUARTERS}).read_bytes(),
        60,
    ),
    "four.nc": (netcdf_4, 30),
    "book.xlsx": (lambda: xlsx(SHEETS), 8),
    "book.xls": (lambda: xls(SHEETS), 8),
    "book.ods": (lambda: ods(SHEETS), 8),
    "bare.tfw": (lambda: b"1\n0\n0\n-1\n8.5\n50.5\n", 60),
    "bare.prj": (lambda: b"Projection GEOGRAPHIC\nDatum WGS84\nUnits DD\nParameters\n", 30),
    "bare.tif.aux.xml": (AUXILIARY.encode, 60),
    "bare.tif.msk": (tiff, 30),
}


def damaged(rng, clean):
    data = bytearray(clean)
    for _ in range(rng.randint(1, 3)):
        at, piece = rng.randrange(len(data) + 1), rng.choice(JUNK)
        data[at : at + rng.choice([len(piece)] * 5 + [0, 3, 99_999])] = piece
    return bytes(data)


@pytest.mark.parametrize("name", CLEAN)
def test_a_damaged_population(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(table, "PIECE_BYTES", 64)
    make, copies = CLEAN[name]
    rng, clean, main = random.Random(name), make(), "bare.tif" if name.startswith("bare") else name
    placed_raster("bare.tif", QUARTERS, None, None)
    Path("bare.tfw").write_bytes(CLEAN["bare.tfw"][0]())
    Path(name).write_bytes(clean)
    assert by_degree(main)
    for _ in range(copies):
        Path(name).write_bytes(damaged(rng, clean))
        try:
            assert all(0 < people <= 1e10 for people in by_degree(main).values())
        except InputError as error:
            assert name.partition(".")[0] in str(error)


def test_a_damaged_value_or_setting():
    rng = random.Random(0)
    values = [
        "1.234,5e3",
        "26/03/2026 14:05 +02:00",
        "851fae8ffffffff",
        '["a\\b.tif", "c*"]',
        "[a, b]",
        "{a=1}",
        "0x1F",
    ]
    for _ in range(1500):
        text = damaged(rng, rng.choice(values).encode()).decode("latin-1")
        readings(text), h3_index(text)
        with contextlib.suppress(ValueError):  # its callers add the place
            parse_time(text)
        key = rng.choice(["population.file", "population.column", "population.band", "slots", "start"])
        with contextlib.suppress(InputError):
            load_scenario("europe", {key: parse_value(key, text)})
