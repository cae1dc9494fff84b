"""A clean file of every kind that fairbeam reads, and how to read it."""

import csv
import io
import json

import numpy as np
from fairbeam.orchestrator.studies.one_slot import solve_file
from fairbeam.sims.files.elements import read_elements
from fairbeam.sims.network.gateways import build_gateways
from fairbeam.sims.scenario.loading import load_scenario
from fairbeam.sims.users.cells import build_tiling
from fairbeam.sims.users.demand import read_demand
from fairbeam.sims.users.population import build_cells
from fairbeam.sims.users.region import build_area
from sgp4 import exporter, omm
from sgp4.api import Satrec
from worlds import small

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
    return build_cells(TILING, small(population__file=path).counting)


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


TLE = as_tle(FLEET)
