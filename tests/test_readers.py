"""Every reader, on files as people save them and as they get damaged."""

import csv
import gzip
import io
import json
import random
import re
from datetime import UTC, datetime, timedelta

import numpy as np
import pyarrow.csv
import pyarrow.parquet as pq
import pytest
from fairbeam.orchestrator.studies.one_slot import solve_file
from fairbeam.sims import errors
from fairbeam.sims.errors import InputError
from fairbeam.sims.files.elements import read_elements
from fairbeam.sims.files.table import read_table
from fairbeam.sims.files.text import read_text
from fairbeam.sims.files.values import parse_time
from fairbeam.sims.network.gateways import build_gateways
from fairbeam.sims.scenario.loading import load_scenario
from fairbeam.sims.sky.fleet import build_fleet
from fairbeam.sims.sky.orbits import Orbits
from fairbeam.sims.users.cells import build_tiling
from fairbeam.sims.users.demand import read_demand
from fairbeam.sims.users.population import build_cells
from fairbeam.sims.users.region import build_area
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx
from sgp4 import exporter, omm
from sgp4.api import Satrec
from skyfield.api import EarthSatellite, load
from skyfield.framelib import itrs
from worlds import small

TS = load.timescale(builtin=True)
TILING = build_tiling(build_area(small().region, 0.5), small().cells)


def record(number, **changes):
    """An invented satellite, as OMM."""
    return {
        "OBJECT_NAME": f"TÊTE-{number}",
        "OBJECT_ID": "2026-001A",
        "EPOCH": f"2026-03-26T09:{number % 60:02}:45.026304",
        "MEAN_MOTION": 15.06391234 - number % 7 / 4,
        "ECCENTRICITY": 0.0001576,
        "INCLINATION": 53.0526,
        "RA_OF_ASC_NODE": 45.2383 + number % 100,
        "ARG_OF_PERICENTER": 112.7718,
        "MEAN_ANOMALY": 247.3579,
        "EPHEMERIS_TYPE": 0,
        "CLASSIFICATION_TYPE": "U",
        "NORAD_CAT_ID": number,
        "ELEMENT_SET_NO": 999,
        "REV_AT_EPOCH": 34067,
        "BSTAR": -0.0001419,
        "MEAN_MOTION_DOT": 0,
        "MEAN_MOTION_DDOT": 0,
    } | changes


def satrec(fields):
    satellite = Satrec()
    omm.initialize(satellite, {key: str(value) for key, value in fields.items()})
    return satellite


def as_csv(rows):
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows([rows[0].keys(), *(row.values() for row in rows)])
    return text.getvalue()


def as_xml(rows):
    tags = ("".join(f"<{key}>{value}</{key}>\n" for key, value in row.items()) for row in rows)
    body = "".join(f"<omm><body><segment><data>\n{own}</data></segment></body></omm>\n" for own in tags)
    return f'<?xml version="1.0" encoding="UTF-8"?>\n<ndm xmlns="urn:ccsds:schema:ndmxml">\n{body}</ndm>\n'


def as_kvn(rows):
    lines = ("".join(f"{k} = {v}{' [deg]' * (k == 'INCLINATION')}\n" for k, v in row.items()) for row in rows)
    return "".join(f"CCSDS_OMM_VERS = 2.0\nCOMMENT invented\nREF_FRAME = TEME\n{own}" for own in lines)


def as_tle(rows):
    return "".join("\n".join([row["OBJECT_NAME"], *exporter.export_tle(satrec(row)), ""]) for row in rows)


FORMATS = {"tle": as_tle, "csv": as_csv, "json": lambda rows: json.dumps(rows, indent=1), "xml": as_xml, "kvn": as_kvn}
FLEET = [record(7), record(44714), record(271_234)]  # the last is Alpha-5 in a TLE
POINTS = (
    "name,latitude,longitude,people\nMünchen,48.137,11.575,1512491\nUlm,48.4,9.99,128928.5\nChur,46.85,9.53,38129\n"
)
SQUARE = {"type": "Polygon", "coordinates": [[[9, 47], [10.5, 47], [10.5, 48], [9, 48], [9, 47]]]}
SITE = {"type": "Feature", "properties": {"name": "Zürich"}, "geometry": {"type": "Point", "coordinates": [8.5, 47.4]}}


def plain(thing):
    return {key: np.asarray(value).tolist() for key, value in vars(thing).items() if key != "solve_s"}


def cells_from(path):
    return build_cells(TILING, small(population__file=path).population)


def demand_from(path):
    (path.parent / "people.csv").write_text(POINTS)
    return read_demand(path, TILING, cells_from(path.parent / "people.csv"))


READERS = {  # a clean file, and how to read it
    "points": (POINTS, lambda path: plain(cells_from(path))),
    "demand": ("slot,latitude,longitude,users\n0,48.137,11.575,2500\n3,48.4,9.99,0\n", lambda p: plain(demand_from(p))),
    "gateways": (POINTS, lambda path: plain(build_gateways(small(network__gateway_file=path).network))),
    "links": (
        "cell,satellite,users,rate_bps,previous\nKöln,1,10,1.5e8,true\nKöln,2,10,1.6e8,false\nUlm,1,2.5,90000000.5,\n",
        lambda path: plain(solve_file(path, path.with_name("out.csv"), "ground-market", 10, 1, 0.3)),
    ),
    "sites": (
        json.dumps(SITE, indent=1, ensure_ascii=False),
        lambda p: plain(build_gateways(small(network__gateway_file=p).network)),
    ),
    "outline": (
        json.dumps(SQUARE, indent=1),
        lambda p: build_area(load_scenario("europe", {"region.file": p}).region, 1).record(),
    ),
    "grid": (
        "ncols 2\nnrows 2\nxllcorner 9\nyllcorner 47\ncellsize 0.5\nNODATA_value -9999\n1000.5 -9999\n3000 40\n",
        lambda path: plain(cells_from(path)),
    ),
    "scenario": (
        '# Zürich\nslots = 3\nhandover_cost = 0.25\nstart = 2026-03-26T09:00:00Z\n[radio]\npreset = "3gpp-s-band"\n',
        lambda path: load_scenario(path).resolved(),
    ),
} | {name: (write(FLEET), lambda path: plain(read_elements(path))) for name, write in FORMATS.items()}
TABLES = ("points", "demand", "gateways", "links", "csv")


def read(tmp_path, name, content):
    (tmp_path / "input").write_bytes(content.encode() if isinstance(content, str) else content)
    return READERS[name][1](tmp_path / "input")


@pytest.mark.parametrize("name", READERS)
@given(
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"]),
    newline=st.sampled_from(["\n", "\r\n", "\r", "\n\n", " \r\n \r\n"]),
    pad=st.sampled_from(["", " ", "\xa0"]),
    title=st.sampled_from(["", "Export of 3 March, for Zoë\n\n"]),
    delimiter=st.sampled_from(",;\t"),
    switches=st.tuples(*[st.booleans()] * 3),
)
def test_any_saved_form_gives_the_clean_result(name, tmp_path, encoding, newline, pad, title, delimiter, switches):
    text, (upper, commas, packed) = READERS[name][0], switches
    if name in TABLES:
        header, body = text.replace(",", pad + delimiter + pad).split("\n", 1)
        text = (
            (header.upper() if upper else header.lower()) + "\n" + body.replace(".", ".,"[commas and delimiter != ","])
        )
    elif name in ("scenario", "kvn", "grid"):
        text = re.sub(r"(?m)^\[?\w+", lambda key: key[0].upper() if upper else key[0].lower(), text)
        text = re.sub(r"(?<=\d)\.(?=\d)", ".,"[commas], text)
    text = title + "".join(pad + line + pad + "\n" for line in text.splitlines())
    content = text.replace("\n", newline).encode(encoding)
    assert read(tmp_path, name, gzip.compress(content) if packed else content) == read(tmp_path, name, READERS[name][0])


@pytest.mark.parametrize("name", READERS)
def test_no_damage_gives_a_traceback(name, tmp_path):
    rng, refused = random.Random(name), 0
    junk = [*b'\0"\n,;-9e.[{<&=\xff', b"nan", b"1e999", b"null", b"[]", b"{}", b"-1", b"9" * 30, b"\x1f\x8b"]
    for _ in range(300):
        data = bytearray(READERS[name][0].encode())
        for _ in range(rng.randint(1, 3)):
            at, piece = rng.randrange(len(data) + 1), rng.choice(junk)
            data[at : at + rng.choice([0, 1, 3, 9, 9999])] = bytes([piece]) if isinstance(piece, int) else piece
        try:
            read(tmp_path, name, bytes(data))
        except InputError as error:
            refused += 1
            assert "input" in str(error) or "no link" in str(error)
    assert refused > 100


TLE = as_tle(FLEET)
DAMAGE = [
    ("tle", TLE.replace("53.0526", "53.0527", 1), "line 3: the checksum is"),
    ("tle", TLE.replace("  53.0526", " 53.0526 ", 1), "line 3: .*columns are shifted"),
    ("tle", TLE[:-20], "line 9: .*cut off"),
    ("tle", TLE[:-70], "line 8: the file is cut off"),
    ("tle", "\n".join(TLE.split("\n")[n] for n in (1, 5)), "line 2: .*another satellite"),
    ("tle", "No GP data found", "line 1: .*neither TLE nor OMM"),
    ("csv", as_csv(FLEET)[:-30], "line 4: .*cut off"),
    ("csv", as_csv([record(1), record(2, ECCENTRICITY=1.2)]), 'line 3: eccentricity "1.2" is out of range'),
    ("csv", as_csv([record(1, EPOCH="03/04/2026 10:00")]), "line 2: .*ambiguous"),
    ("json", json.dumps(FLEET)[:-9], "line 1: .*cut off"),
    ("json", json.dumps([record(1), record(2, MEAN_MOTION=float("nan"))]), "record 2: mean_motion .*not a number"),
    ("json", json.dumps([record(1, MEAN_ELEMENT_THEORY="DSST")]), "record 1: .*not for SGP4"),
    ("json", json.dumps([record(1, EPHEMERIS_TYPE=4)]), "record 1: .*not for SGP4"),
    ("json", "[" * 99_999, "nested"),
    ("kvn", as_kvn(FLEET).replace("TEME", "GCRF"), "line 1: .*needs TEME"),
    ("kvn", as_kvn(FLEET).rpartition("BSTAR")[0], "cut off"),
    ("xml", as_xml(FLEET)[:-40], r"line \d+: .*cut off"),
    ("xml", '<!DOCTYPE a [<!ENTITY b "c">]><ndm>&b;</ndm>', "entities are not expanded"),
    ("xml", "<a>" * 99, "nested"),
    ("points", POINTS.replace("48.4", "98.4"), 'line 3: latitude "98.4" is out of range'),
    ("points", POINTS.replace("38129", "-5"), 'line 4: people "-5" is out of range'),
    ("points", POINTS.replace("38129", "NaN"), 'line 4: people "NaN" is not a number'),
    ("points", POINTS.replace("38129", ""), "line 4: people is empty"),
    ("points", POINTS.replace("Ulm", "Ulm, Donau"), "line 3: 5 fields"),
    ("points", POINTS.replace("Ulm", '"Ulm'), "line 4"),
    ("points", "lat;lon;users\n48;11;1.234\n", "line 2: .*could be 1.234 or 1234"),
    ("points", "lat;lon;users\n48;11;1.5\n48;11;2,5\n", "line 3: .*Use one mark"),
    ("points", "lat,lon,users,people\n48,11,1,1\n", "both people and users"),
    ("points", "lat,lon,lng,users\n48,11,12,1\n", "could both be longitude"),
    ("points", gzip.compress(POINTS.encode())[:-12], "gzip .*cut off"),
    ("points", b"PAR1 and then nothing", "Parquet .*damaged"),
    ("points", b"II*\0 and then nothing", "raster is damaged"),
    ("grid", READERS["grid"][0].replace("3000", "3x00"), "line 8: .*not a number"),
    ("grid", READERS["grid"][0].replace("3000", "-3"), "row 2, column 1: -3 is not a count"),
    ("grid", READERS["grid"][0][:-4], "cut off"),
    ("demand", "slot,cell,users\n0,1,5\n0,1,6\n", "line 3: .*line 2"),
    ("demand", "slot,lat,lon,users\n0,10,10,5\n", "line 2: no cell"),
    ("links", READERS["links"][0].replace("2,10", "2,11"), "line 3: .*other users at .*line 2"),
    ("links", READERS["links"][0].replace("Köln,2", "Köln,1"), "line 3: .*this link"),
    ("links", READERS["links"][0].replace("false", "true"), "line 3: .*previous satellite"),
    ("links", READERS["links"][0].replace("false", "maybe"), "line 3: .*neither true nor false"),
    ("links", READERS["links"][0].replace("rate_bps", "rate_mbps"), 'line 1: no column "rate_bps"'),
    ("outline", json.dumps(SQUARE).replace("47", "5200000"), "out of range"),
    ("outline", json.dumps(SITE), "no polygon"),
    ("scenario", "slots = 1,000", "line 1: .*ambiguous"),
    ("scenario", "slots 12\nseed = 1", "line 1"),
    ("scenario", "slots = 2\nSlots = 3", "given twice"),
    *((name, "<!DOCTYPE html><html>429 Too Many Requests</html>", "HTML page") for name in READERS),
    *((name, "\n", "empty") for name in READERS),
]


@pytest.mark.parametrize(("name", "content", "message"), DAMAGE, ids=lambda value: str(value)[:12])
def test_damage_gets_its_message(name, content, message, tmp_path):
    with pytest.raises(InputError, match=f"input.*{message}"):
        read(tmp_path, name, content)


@pytest.mark.parametrize(
    ("rows", "expected"),
    [
        ("48,1;1.234", 1234), ("48.1;1.234", 1.234), ("48,123;1,234\n1;2,5", 1.234), ("48;1 234,5", 1234.5),
        ("48;1.234.567", 1234567), ("48;1,234.5", 1234.5), ("48.123;1'234", 1234), ("48;1,5E+03", 1500),
    ],
)  # fmt: skip
def test_the_rest_of_the_file_settles_a_numbers_meaning(rows, expected, tmp_path):
    (tmp_path / "t").write_text(f"lat;users\n{rows}\n")
    table = read_table(tmp_path / "t", {"lat": (), "users": ()}, {})
    assert table.numbers("users", 0)[0] == expected and int(table.numbers("lat", -90, 90)[0]) == 48


@pytest.mark.parametrize(
    "text",
    [
        "2026-03-26T14:05:00", "2026-03-26 14:05", "2026-085T14:05:00.000Z", "2026/3/26 16:05:00+02:00",
        "26.03.2026 14:05", "26/03/2026 14:05:00", "3/26/2026 2:05 PM", "26 Mar 2026 14:05 UTC",
        "Thursday, March 26th, 2026 14:05", "20260326T140500Z", "26-Mar-2026 14:05:00,0",
    ],
)  # fmt: skip
def test_spellings_of_a_date(text):
    assert parse_time(text) == datetime(2026, 3, 26, 14, 5, tzinfo=UTC)


def test_one_id_in_two_spellings_is_one_cell_or_draws_a_warning(tmp_path, caplog):
    clean = READERS["links"][0]
    assert read(tmp_path, "links", clean.replace("ö", "o\u0308", 1)) == read(tmp_path, "links", clean)
    read(tmp_path, "links", clean.replace("Köln", "KÖLN", 1))
    assert "two cells" in caplog.text


def test_a_line_skipped_as_a_title_is_named(tmp_path, caplog):
    assert read(tmp_path, "scenario", "handover cost 0.1\nslots = 2\n")["slots"] == 2
    assert 'line 1: "handover cost 0.1" is taken as a title' in caplog.text


def test_markup_in_a_name_does_not_make_a_table_xml(tmp_path):
    assert read(tmp_path, "csv", as_csv([record(1, OBJECT_NAME="<b>x</b>")]))["name"] == ["<b>x</b>"]


def test_parquet_reads_like_csv(tmp_path):
    pq.write_table(pyarrow.csv.read_csv(io.BytesIO(POINTS.encode())), tmp_path / "points.parquet")
    assert plain(cells_from(tmp_path / "points.parquet")) == read(tmp_path, "points", POINTS)


def test_a_file_that_unpacks_beyond_the_limit_is_refused(tmp_path):
    (tmp_path / "bomb").write_bytes(gzip.compress(b"0" * (errors.MAX_SCENARIO_BYTES + 1)))
    with pytest.raises(InputError, match="limit of 4 MiB"):
        read_text(tmp_path / "bomb", errors.MAX_SCENARIO_BYTES)


@pytest.mark.parametrize("name", [*FORMATS, "two lines"])
def test_positions_from_every_format_match_skyfield(name, tmp_path):
    text = FORMATS[name](FLEET) if name in FORMATS else re.sub("TÊTE.*\n", "", TLE)
    (tmp_path / "fleet").write_text(text)
    elements, start = build_fleet(small(constellation__file=tmp_path / "fleet").constellation, None)
    assert elements.satellite.tolist() == [7, 44714, 271_234] and start == datetime(2026, 3, 26, 9, 15, tzinfo=UTC)
    for ours, fields in zip(Orbits(elements, start).positions_m(86_400), FLEET, strict=True):
        theirs = EarthSatellite.from_satrec(satrec(fields), TS).at(TS.from_datetime(start + timedelta(days=1)))
        # A TLE's epoch is rounded to 0.86 ms, in which a satellite moves 6.6 m.
        assert ours == approx(theirs.frame_xyz(itrs).m, abs=0.5 if name in ("csv", "json", "xml", "kvn") else 7)


def test_unusable_satellites_are_left_out_and_counted(tmp_path, caplog):
    older = record(1, EPOCH="2026-03-20T00:00:00", INCLINATION=10)
    fleet = [
        older,
        record(1),
        record(799_999_999, MEAN_MOTION=13),
        record(3, MEAN_MOTION=16.6),
        record(4, MEAN_MOTION=40),
    ]
    (tmp_path / "fleet").write_text(json.dumps(fleet))

    def usable(start=None, **filters):
        keys = {f"constellation__{key}": value for key, value in filters.items()}
        return build_fleet(small(constellation__file=tmp_path / "fleet", **keys).constellation, start)[0]

    assert usable().satellite.tolist() == [1, 799_999_999] and usable().inclination_deg[0] == 53.0526
    assert "1 duplicate, 1 decayed, 1 implausible" in caplog.text and "days from" not in caplog.text
    usable(datetime(2026, 5, 1, tzinfo=UTC))
    assert "36 days from" in caplog.text
    assert usable(name="tête-79*").satellite.tolist() == usable(min_altitude_km=900).satellite.tolist() == [799_999_999]
    assert usable(max_altitude_km=900).satellite.tolist() == [1]
    with pytest.raises(InputError, match="filters leave no satellite"):
        usable(name="other")
