import io
import json
import re

import pyarrow.csv
import pyarrow.parquet as pq
import pytest
from fairbeam.sims.errors import InputError
from fairbeam.sims.network.gateways import build_gateways
from fairbeam.sims.scenario.keys import Network
from fairbeam.sims.scenario.loading import load_scenario, parse_value
from population_files import xlsx
from shape_files import collection, feature, written, zip_file

KEY = "network.gateway_filter"
WORKING = ["type=gateway", "status=operational"]
HEADER = ("name", "lat", "lon", "Type", "Status")
ROWS = [
    ("A", 50, 8, "pop", "operational"),
    ("B", 51, 9, "Gateway", " Operational"),
    ("C", 999, 10, "gateway", "planned"),
    ("D", 53, 11, "gateway", "operational"),
]
SOUND = [(name, min(lat, 52), *rest) for name, lat, *rest in ROWS]


def text_of(rows, header=HEADER):
    return "".join(",".join(map(str, row)) + "\n" for row in (header, *rows))


def as_parquet(path, rows):
    pq.write_table(pyarrow.csv.read_csv(io.BytesIO(text_of(rows).encode())), path)
    return path


def as_workbook(path, rows):
    pytest.importorskip("python_calamine")
    return written(path, xlsx({"sites": [HEADER, *rows]}))


def as_geojson(path, rows):
    points = (feature({"type": "Point", "coordinates": [x, y]}, name=n, Type=t, Status=s) for n, y, x, t, s in rows)
    return written(path, collection(*points))


def as_kml(path, rows):
    pytest.importorskip("pyogrio")
    mark = '<Placemark><name>{0}</name><ExtendedData><Data name="Type"><value>{3}</value></Data><Data name="Status">'
    mark += "<value>{4}</value></Data></ExtendedData><Point><coordinates>{2},{1}</coordinates></Point></Placemark>"
    return written(path, f"<kml><Document>{''.join(mark.format(*row) for row in rows)}</Document></kml>")


FORMATS = {
    "csv": lambda path, rows: written(path, text_of(rows)),
    "zip": lambda path, rows: zip_file(path, {"a.csv": text_of(rows)}),
    "json": lambda path, rows: written(path, [dict(zip(HEADER, row, strict=True)) for row in rows]),
    "parquet": as_parquet,
    "xlsx": as_workbook,
    "geojson": as_geojson,
    "kml": as_kml,
}


def read(path, conditions=None):
    return build_gateways(Network(gateway_file=str(path), gateway_filter=conditions))


@pytest.mark.parametrize("kind", FORMATS)
def test_every_format_is_filtered_before_its_positions_are_checked(kind, tmp_path, caplog):
    path = FORMATS[kind](tmp_path / f"a.{kind}", ROWS)
    kept = read(path, WORKING)
    assert (kept.name, kept.lat_deg.tolist(), kept.lon_deg.tolist()) == (["B", "D"], [51, 53], [9, 11])
    with pytest.raises(InputError, match="out of range"):
        read(path, ["type=gateway"])
    assert not caplog.text


@pytest.mark.parametrize("kind", ["csv", "json", "parquet", "geojson"])
def test_a_mixture_draws_a_warning_with_a_filter_that_works(kind, tmp_path, caplog):
    path = FORMATS[kind](tmp_path / f"a.{kind}", SOUND)
    assert len(read(path, []).name) == 4 and not caplog.text
    assert len(read(path).name) == 4
    assert read(path, json.loads(re.search(r"= (\[.+?\])", caplog.text)[1])).name == ["B", "D"]


@pytest.mark.parametrize(
    ("title", "values", "advice"),
    [
        ("x1", ["live"] * 300 + ["Under construction"], '["x1=live"]'),
        ("is_planned", ["no", "yes"], '["is_planned=false"]'),
        ("status", ["ok", "planned"], '["status=ok"]'),
        ("status", ["live", "active"], None),
        ("dual", ["no", "yes"], None),
    ],
)
def test_what_counts_as_a_mixture(title, values, advice, tmp_path, caplog):
    read(written(tmp_path / "a", text_of([("A", 1, 2, value) for value in values], ("name", "lat", "lon", title))))
    assert advice in caplog.text if advice else not caplog.text


@pytest.mark.parametrize(("kind", "lat"), [("csv", ""), ("json", None), ("json", "?"), ("kml", "x")])
def test_a_site_that_is_left_out_needs_no_position(kind, lat, tmp_path):
    path = FORMATS[kind](tmp_path / f"a.{kind}", [("E", lat, 1, "gateway", "planned"), *SOUND])
    assert read(path, WORKING).name == ["B", "D"]
    with pytest.raises(InputError, match="latitude"):
        read(path, ["status=planned"])


@pytest.mark.parametrize(
    ("values", "conditions", "kept"),
    [
        ([1, 1.0, "01", 10, -1], [" Some Key = 1 "], [1, 2, 3]),
        ([True, "Yes", 0, None, "n"], ["some_key=false"], [3, 4, 5]),
        (["NO", "N", "", "SE"], ["somekey=no"], [1]),
        (["in_service", "In  Service", "A-", "A"], ["some_key=in service", "SOME_KEY=a"], [1, 2, 4]),
        (["Opérationnel", "operationnel.", "\uff4fperationnel", "op"], ["some_key=operationnel"], [1, 2, 3]),
        ([["Ka", "E"], ["Ku"], "ka"], ["some_key=KA"], [1, 3]),
        ([2**60, 2**60 + 1], [f"some_key={2**60 + 1}"], [2]),
    ],
)
def test_values_are_compared_by_meaning_and_sites_keep_their_numbers(values, conditions, kept, tmp_path):
    path = written(tmp_path / "a", [{"lat": n + 1, "lon": 0, "some_key": value} for n, value in enumerate(values)])
    assert read(path, conditions).lat_deg.tolist() == kept
    path = written(tmp_path / "a", "lat,lon,n\n1,2,7\n3,4,8\n")
    assert read(path, ["n=8"]).name == ["gateway 2"]


def test_the_limit_is_on_the_sites_that_are_kept(tmp_path):
    path = written(tmp_path / "a", text_of([*SOUND, *[SOUND[0]] * 10_000]))
    assert read(path, WORKING).name == ["B", "D"]
    with pytest.raises(InputError, match="keeps 10,001 gateways"):
        read(path, ["type=pop"])


@pytest.mark.parametrize("kind", ["csv", "geojson"])
def test_a_mistake_is_told_with_what_there_is(kind, tmp_path, caplog):
    path = FORMATS[kind](tmp_path / "a", SOUND)
    with pytest.raises(InputError, match=r'(?i)no column "state".*"type", "status"'):
        read(path, ["state=live"])
    with pytest.raises(InputError, match=r'"status=live".*"operational".*"planned"'):
        read(path, ["status=live"])
    with pytest.raises(InputError, match="has all of"):
        read(path, ["status=planned", "type=pop"])
    assert read(path, ["type=pop", "type=gatway"]).name == ["A"] and 'has "gatway"' in caplog.text


@pytest.mark.parametrize(
    ("text", "conditions"),
    [
        ("type=gateway", ["type=gateway"]),
        ('"type=gateway"', ["type=gateway"]),
        ("type=gateway,status=operational", WORKING),
        ("[type=gateway, status = operational]", WORKING),
        ('["type=gateway", "status=operational"]', WORKING),
        ("[name=Aerzen, Germany,name=Rome]", ["name=Aerzen, Germany", "name=Rome"]),
        ("[]", []),
    ],
)
def test_the_command_line_needs_no_quotes(text, conditions):
    scenario = load_scenario("europe", {"network.gateway_file": "a.csv", KEY: parse_value(KEY, text)})
    assert scenario.network.gateway_filter == conditions


@pytest.mark.parametrize("text", ["gateway", "status!=planned", "n>=2", "a==b", "=b", "[1]", "", "[a=b"])
def test_what_is_no_condition_is_refused(text):
    with pytest.raises(InputError, match="is not column=value"):
        load_scenario("europe", {"network.gateway_file": "a.csv", KEY: parse_value(KEY, text)})


def test_a_filter_needs_a_file():
    with pytest.raises(InputError, match="gateway_file, which is not set"):
        load_scenario("europe", {KEY: WORKING})


def test_the_working_gateways_of_a_real_list(real):
    assert len(read(real("starlink_ground_stations_2026-03.json"), WORKING).name) == 214
