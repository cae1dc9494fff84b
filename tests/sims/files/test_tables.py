"""Tables in workbooks, in archives and in pieces, and the formats that are not read."""

import bz2
import csv
import gzip
import io
import lzma
import random
import sqlite3
import sys

import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from fairbeam.sims.errors import InputError
from fairbeam.sims.files import table
from fairbeam.sims.files.columns import Wanted
from fairbeam.sims.files.source import Source
from fairbeam.sims.progress import Stage
from fairbeam.sims.scenario.loading import parse_value
from input_files import POINTS, READERS, read
from population_files import by_degree, ods, xls, xlsx, zipped

HEADER = ["lat", "lon", "people"]


def typed(text):
    def cell(value):
        try:
            return {"true": True, "false": False}[value] if value in ("true", "false") else float(value)
        except ValueError:
            return value

    return [[cell(value) for value in row] for row in csv.reader(io.StringIO(text))]


@pytest.mark.parametrize("name", ["points", "gateways", "demand", "links"])
@pytest.mark.parametrize("workbook", [xlsx, xls, ods])
def test_a_workbook_reads_like_csv(name, workbook, tmp_path, caplog):
    clean = READERS[name][0]
    sheets = {"Notes": [["From the survey"]], "Data": [["A title"], *typed(clean)]}
    assert read(tmp_path, name, workbook(sheets)) == read(tmp_path, name, clean)
    assert 'only sheet "Data" is read' in caplog.text


@pytest.mark.parametrize("name", ["points", "gateways", "demand", "links"])
def test_a_zipped_table_reads_like_csv(name, tmp_path):
    clean = READERS[name][0]
    archive = zipped({"a/table.csv": clean, "README.txt": "x", "__MACOSX/a/._table.csv": "x"})
    assert read(tmp_path, name, archive) == read(tmp_path, name, clean)
    with pytest.raises(InputError, match=r'holds "a\.csv", "b\.csv"'):
        read(tmp_path, name, zipped({"a.csv": clean, "b.csv": clean}))


def test_several_sheets_need_a_choice(tmp_path):
    file = tmp_path / "b.xlsx"
    file.write_bytes(xlsx({"2015": [HEADER, [50.2, 8.2, 5]], "2020": [HEADER, [50.2, 8.2, 7]]}))
    with pytest.raises(InputError, match=r'sheets "2015", "2020" each .*population\.layer'):
        by_degree(file)
    with pytest.raises(InputError, match="a file of its own"):
        table.read_table(file, {"lat": ()}, {})
    assert by_degree(file, layer=2020) == {(50.5, 8.5): 7}


def test_a_workbooks_numbers_are_never_respelt(tmp_path):
    file = tmp_path / "b.xlsx"
    file.write_bytes(xlsx({"s": [HEADER, [50.2, 8.2, 1.234], ["49,5", 8.2, "2,5"]]}))
    assert by_degree(file) == {(50.5, 8.5): 1.234, (49.5, 8.5): 2.5}
    file.write_bytes(xlsx({"s": [HEADER, [50.2, 8.2, 1.5], [49.5, 8.2, "1.234"]]}))
    with pytest.raises(InputError, match=r'sheet "s", row 3: .*ambiguous'):
        by_degree(file)


def test_a_workbook_names_its_extra(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "python_calamine", None)
    with pytest.raises(InputError, match=r"fairbeam\[workbooks\]"):
        read(tmp_path, "points", xlsx({"s": typed(POINTS)}))


def sqlite():
    database = sqlite3.connect(":memory:")
    database.execute("create table t (a)")
    return database.serialize()


@pytest.mark.parametrize("name", ["points", "links", "scenario", "tle"])
@pytest.mark.parametrize(
    ("content", "named"),
    [
        (bz2.compress(b"a"), "bzip2"),
        (lzma.compress(b"a"), "xz"),
        (sqlite(), "SQLite"),
        (b"%PDF-1.7\n", "PDF"),
        (b"\x89PNG\r\n\x1a\n\0\0", "PNG"),
        (gzip.compress(b"EHFA_HEADER_TAG\0"), "Erdas"),
        (zipped({"a.grib": b"GRIB\0\0\0\x02"}), "GRIB"),
        (zipped({"[Content_Types].xml": "", "word/document.xml": ""}), "Word"),
        (b"north: 51\nsouth: 49\n", "GRASS"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_format_that_is_not_read_is_named(name, content, named, tmp_path):
    with pytest.raises(InputError, match=f"this is an? {named}"):
        read(tmp_path, name, content)


def test_an_id_is_the_same_in_both_encodings_of_a_mixed_file(tmp_path):
    clean = READERS["links"][0]
    assert read(tmp_path, "links", clean.encode().replace("ö".encode(), b"\xf6", 1)) == read(tmp_path, "links", clean)


def test_json_is_not_taken_for_a_table_with_no_header(tmp_path):
    with pytest.raises(InputError, match="this is GeoJSON"):
        read(tmp_path, "links", READERS["sites"][0])


@pytest.mark.parametrize(
    ("text", "value"),
    [("+.5", 0.5), ("5.e2", 500), ("012", 12), ("1_000", 1000), ("0x10", 16), ("1E+2", 100), ("12,34,567", 1234567)],
)
def test_spellings_of_a_setting(text, value):
    assert parse_value("slot_s", text) == value


def in_pieces(path, size, monkeypatch):
    monkeypatch.setattr(table, "PIECE_BYTES", size)
    progress, found, shares = Stage("", 1), [], []
    for piece in table.table_pieces(Source(path), Wanted({"lat": (), "users": ()}, {}), None, progress):
        found += zip(piece.rows, piece.numbers("lat", -90, 90), piece.numbers("users", 0), strict=True)
        shares.append(progress.done)
    return found, shares


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16", "cp1252"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_pieces_read_as_the_whole_does(encoding, newline, tmp_path, monkeypatch):
    rng = random.Random(1)
    # Only the last row shows that the points separate thousands.
    rows = [
        f"{n % 80};{rng.randint(1, 9)}.{n:03};" + rng.choice(["a", "a", "Zoë", '"b\nc"', "a\n"]) for n in range(200)
    ]
    text = "\n".join(["Title", "lat;users;name", *rows, "1;2,5;z"])
    (tmp_path / "t").write_bytes(text.replace("\n", newline).encode(encoding))
    whole, _ = in_pieces(tmp_path / "t", 2**20, monkeypatch)
    assert len(whole) == 201 and min(users for _, _, users in whole[:-1]) >= 1000
    for size in (61, 200):
        found, shares = in_pieces(tmp_path / "t", size, monkeypatch)
        assert found == whole and len(shares) > 5 and shares == sorted(shares) and shares[0] < 0.5 < shares[-1]


@pytest.mark.parametrize(
    ("last", "message"), [("1;2,5", "line 102: .*Use one mark"), ("1;x", "line 102: .*not a number")]
)
def test_a_fault_in_a_late_piece_has_its_line(last, message, tmp_path, monkeypatch):
    (tmp_path / "t").write_text("lat;users\n" + "1;2.5\n" * 100 + last)
    with pytest.raises(InputError, match=message):
        in_pieces(tmp_path / "t", 61, monkeypatch)


def test_cells_do_not_depend_on_the_size_of_a_piece(tmp_path, monkeypatch):
    rng = random.Random(0)
    rows = [(rng.uniform(49, 51), rng.uniform(8, 10), rng.uniform(0, 99)) for _ in range(500)]
    (tmp_path / "t.csv").write_text("lat,lon,people\n" + "".join(f"{a},{b},{c}\n" for a, b, c in rows))
    pq.write_table(pa.table(list(zip(*rows, strict=True)), HEADER), tmp_path / "t.parquet")
    whole = by_degree(tmp_path / "t.csv")
    monkeypatch.setattr(table, "PIECE_BYTES", 999)
    assert by_degree(tmp_path / "t.csv") == by_degree(tmp_path / "t.parquet") == whole
