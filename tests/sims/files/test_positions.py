"""Positions in every notation. The expected degrees are worked out by hand: 12°45'36" is 12.76, and 61°30' is 61.5."""

import csv
import io
import json

import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from fairbeam.sims.errors import InputError
from input_files import read
from population_files import by_degree, xlsx
from pytest import approx


def as_text(header, row):
    text = io.StringIO()
    csv.writer(text).writerows([header, row])
    return text.getvalue()


def as_parquet(header, row):
    content = io.BytesIO()
    columns = [pa.array([value]).dictionary_encode() if isinstance(value, str) else [value] for value in row]
    pq.write_table(pa.table(columns, header), content)
    return content.getvalue()


def as_json(header, row):
    return json.dumps([dict(zip(header, row, strict=True))])


def as_workbook(header, row):
    return xlsx({"s": [header, row]})


def position(tmp_path, content):
    gateways = read(tmp_path, "gateways", content)
    return gateways["lat_deg"][0], gateways["lon_deg"][0]


SOUTH_WEST = [
    ("lat|N/S|lon|E/W", [12.76, "S", 61.5, "W"]),
    ("lat|lon|lon_dir|LatitudeRef", [12.76, 61.5, "west", "South"]),
    ("lat|NS|lon|EW", [-12.76, "S", -61.5, "W"]),
    ("lat|lon|hemisphere", [12.76, 61.5, "SW"]),
    ("lat|a|lon|b", [12.76, "S", 61.5, "W"]),
    ("lat_deg|lat_min|lat_sec|lon_deg|lon_min|lon_sec", [-12, 45, 36, -61, 30, 0]),
    ("lat_d|lat_m|lat_s|lat_h|lon_d|lon_m|lon_s|lon_h", [12, 45, 36, "S", 61, 30, 0, "W"]),
    ("latd|latm|lats|latNS|longd|longm|longs|longEW", [12, 45, 36, "S", 61, 30, 0, "W"]),
    ("Lat (°)|Lat (')|Lon (°)|Lon (')", [-12, 45.6, -61, 30]),
    ("Lat|Min|NS|Lon|Minutes|EW", [12, 45.6, "S", 61, 30, "W"]),
    ("latitude|longitude|lat_deg|lat_min|NS|lon_deg|lon_min|EW", [-12.76, -61.5, 12, 45.6, "S", 61, 30, "W"]),
    ("Latitude (°S)|Longitude (W)", [12.76, 61.5]),
    ("lat_south|degrees west", [12.76, 61.5]),
    ("Latitude (degrees north)|Longitude [deg E]", [-12.76, -61.5]),
    ("latitude_degree|Longitude (decimal degrees, WGS84)", [-12.76, -61.5]),
    ("lat_rad|Longitude (radians)", [-0.22270401, -1.07337749]),
    ("Latitude (N/S)|Longitude (E/W)", ["12.76 S", "W61,5°"]),
    ("lat|lon", ["12°45'36\"S", "61° 30\u2032 W"]),
    ("lat|lon", ["-12d45m36s", "-61:30:00"]),
    ("lat (DMS)|lon (DMS)", ["12 45 36s", "061-30-00.0W"]),
    ("lat|lon|lat_min|lat_max|h", [-12.76, -61.5, -13, -12, 40]),
]


@pytest.mark.parametrize("write", [as_text, as_parquet, as_json])
@pytest.mark.parametrize(("header", "row"), SOUTH_WEST)
def test_every_notation_gives_the_same_place(write, header, row, tmp_path):
    assert position(tmp_path, write(header.split("|"), row)) == approx((-12.76, -61.5))


@pytest.mark.parametrize(("header", "row"), SOUTH_WEST)
def test_no_part_of_a_position_is_taken_for_people(header, row, tmp_path):
    (tmp_path / "t").write_text(
        as_text(
            [*header.removesuffix("|h").split("|"), "souls"], [*row[: len(header.removesuffix("|h").split("|"))], 700]
        )
    )
    assert by_degree(tmp_path / "t", (-14, -12, -62, -60)) == {(-12.5, -61.5): 700}


def test_a_workbook_and_a_demand_file_take_them_too(tmp_path):
    header, row = SOUTH_WEST[5]
    assert position(tmp_path, as_workbook(header.split("|"), row)) == approx((-12.76, -61.5))
    marked = "slot,lat,lat_min,lon,users\n0,48,24,9°59'E,7\n"
    assert read(tmp_path, "demand", marked) == read(tmp_path, "demand", "slot,lat,lon,users\n0,48.4,9.99,7\n")


def test_the_sign_of_no_degrees_counts(tmp_path):
    assert position(tmp_path, "lat,lat_min,lon\n-0,30,-0°15'\n") == (-0.5, -0.25)


@pytest.mark.parametrize("other", ["region,South", "minutes,30", "size,M", "ns,250", "direction,NE", "unit,dish"])
def test_columns_of_other_things_change_nothing(other, tmp_path):
    title, value = other.split(",")
    assert position(tmp_path, f"lat,lon,{title}\n12.5,61.5,{value}\n") == (12.5, 61.5)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("lat,NS,lon\n-12,N,61", "line 2: .*minus sign and also a hemisphere"),
        ("lat,lon (W)\n12,-61", "line 2: .*minus sign and also a hemisphere"),
        ("lat,lon\n-12N,61", "line 2: .*minus sign"),
        ("lat,lon (W)\n12,61E", "line 2: .*both E and W"),
        ("lat,lon\n61W,12S", "line 2: .*other axis"),
        ("lat,N/S,lon\n12,S,61\n13,,61", "line 3: latitude hemisphere is empty"),
        ("lat,N/S,lon\n12,W,61", "line 2: .*neither N nor S"),
        ("lat,lat_min,lon\n12,60,61", "line 2: .*under 60"),
        ("lat,lat_min,lon\n12.5,30,61", "line 2: .*has a fraction"),
        ("lat,lat_min,lon\n90,30,61", "line 2: .*comes to 90.5"),
        ("lat,lon\n12°61'S,61", "line 2: .*60 or more"),
        ("lat,lon\n12D45M36S,61", "line 2: .*seconds or south"),
        ("lat (dms),lon\n12.4536,61", "line 2: .*speaks of minutes"),
        ("lat,lon,minutes\n12,61,30", "line 1: .*may hold minutes"),
        ("lat,,lon,\n12,45,61,30", "line 1: .*may hold minutes"),
        ("lat,lat_minuten,lon\n12,45,61", "line 1: .*may hold minutes"),
        ("lat,lon,a,b\n12,61,S,W", "line 1: .*may hold the hemisphere"),
        ("lat,lon,is_south\n12,61,true", "line 1: .*may hold the hemisphere"),
        ("lat_south,lat_north,lon\n12,13,61", "line 1: .*could both be latitude"),
        ("lat,lon,unit\n0.2,1.1,rad", "line 1: .*gives the unit"),
        ("lat,lon (-W)\n12,-61", 'no column "longitude"'),
        ("lat (grad),lon\n12,61", 'no column "latitude"'),
    ],
)
def test_a_contradiction_or_a_doubt_is_refused(text, message, tmp_path):
    with pytest.raises(InputError, match=message):
        position(tmp_path, text)


@pytest.mark.parametrize("more", ["", ",1.5,2.5,3.5"])
def test_hypatias_stations_need_no_header(more, tmp_path, caplog):
    text = f"0,Quay,-12.5,61.5,30{more}\n1,Ridge,7,8,0{more}\n"
    assert read(tmp_path, "gateways", text) == {"name": ["Quay", "Ridge"], "lat_deg": [-12.5, 7], "lon_deg": [61.5, 8]}
    assert "no header" in caplog.text and "id, name, latitude, longitude" in caplog.text
    with pytest.raises(InputError, match=r"line 2: .*not a number"):
        read(tmp_path, "gateways", text.replace(",7,", ",x,"))
    for name, other in (("gateways", "a,b,c,d,e\n" + text), ("gateways", "Quay,12,61\n"), ("points", text)):
        with pytest.raises(InputError, match="no column"):
            read(tmp_path, name, other)
