"""Every reader, on files as people save them and as they get damaged."""

import gzip
import io
import json
import random
import re

import pyarrow.csv
import pyarrow.parquet as pq
import pytest
from fairbeam.sims import errors
from fairbeam.sims.errors import InputError
from fairbeam.sims.files.text import read_text
from hypothesis import given
from hypothesis import strategies as st
from input_files import (
    FLEET,
    POINTS,
    READERS,
    SITE,
    SQUARE,
    TABLES,
    TLE,
    as_csv,
    as_kvn,
    as_xml,
    cells_from,
    plain,
    read,
    record,
)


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


DAMAGE = [
    ("tle", TLE.replace("53.0526", "53.0527", 1), "line 3: the checksum is"),
    ("tle", TLE.replace("  53.0526 ", "   53.0526", 1), "line 3: .*columns are shifted"),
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
    ("links", READERS["links"][0].replace("rate_bps", "rate (MB/s)"), "line 1: the unit of the column"),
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
