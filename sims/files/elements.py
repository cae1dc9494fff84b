"""Orbital elements from TLE, or from OMM as CSV, JSON, XML or KVN, told apart by content."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from ..errors import MAX_SATELLITES, InputError, quote
from ..progress import stage
from ..sky.orbits import Elements, days_of
from .columns import Wanted
from .omm import (
    KEYS,
    OPTIONAL,
    QUANTITIES,
    REQUIRED,
    TLE_NAMES,
    USABLE,
    check_count,
    json_records,
    kvn_records,
    xml_records,
)
from .table import Table, parse_table
from .text import head_of, json_start, read_text
from .tle import TLE_LINE, Records, catalogue_number, tle_records

_XML = re.compile(r"^[ \t]*<(?=[?!]|(\w+:)?(ndm|omm)\b)|\A\s*<", re.MULTILINE | re.IGNORECASE)
_LINE_COLUMNS = {"line1": ("tle1", "tle_line1"), "line2": ("tle2", "tle_line2")}
_NEEDED = "fairbeam needs mean elements for SGP4: give TLE or OMM, as CelesTrak and Space-Track serve them."


def _ccsds(kind: str) -> str:
    return rf"^[ \t]*CCSDS_{kind}_VERS[ \t]*=|<(\w+:)?{kind}[\s>]"


_OTHER_FORMATS = {
    _ccsds("OEM"): "a CCSDS OEM, which holds state vectors",
    _ccsds("OPM"): "a CCSDS OPM, which holds a state vector",
    _ccsds("OCM"): "a CCSDS OCM, which holds trajectories",
    _ccsds("CDM"): "a CCSDS CDM, which describes a conjunction",
    _ccsds("TDM"): "a CCSDS TDM, which holds tracking data",
    _ccsds("RDM"): "a CCSDS RDM, which describes a re-entry",
    _ccsds("A[EPC]M"): "a CCSDS attitude message",
    r"\A#[a-d][PV ]\d{4} ": "SP3, which holds state vectors",
    r"\A\s*stk\.v\.": "an STK file",
    r"^ephemeris_start:": "a Starlink ephemeris, which holds state vectors",
    r"\AH1 +CPF": "a CPF prediction, which holds positions",
    r"^\$\$SOE|^ *JPL/HORIZONS": "a JPL Horizons ephemeris",
    r"RINEX VERSION / TYPE": "RINEX",
    r"^\*+ *Week +\d+ almanac": "a YUMA almanac",
    r"\A\s*\d+ +\S+\.(al3|alm)\s*$": "a SEM almanac",
    r'"id"\s*:\s*"document"': "CZML, which holds positions",
}
_WITHOUT_MEAN_MOTION = {
    r"\b(x_?dot|v_?x)(_\w+)?\b": "a list of state vectors",
    r"semi.?major": "a list of Keplerian elements, with a semi-major axis and no mean motion",
    r"\bLAUNCH_DATE\b": "a satellite catalogue, which holds no elements",
}


def read_elements(path: Path) -> Elements:
    """Every record of the file, in its order, duplicates and decayed satellites included."""
    if head_of(path, 8).startswith((b"DAF/", b"NAIF/DAF")):
        raise InputError(f"{path}: this is a SPICE kernel, which holds state vectors. {_NEEDED}")
    with stage(f"reading {path.name}"):
        return _elements(_table(path, read_text(path)))


def _table(path: Path, text: str) -> Table:
    head = text[:65536]
    has_mean_motion = re.search(r"mean.?motion", head, re.IGNORECASE)
    has_lines = re.search(r"\b1 [ \dA-Z]{4}\d[A-Z ] .{8} [ \d]{5}\.", head)
    formats = _OTHER_FORMATS if has_mean_motion or has_lines else _OTHER_FORMATS | _WITHOUT_MEAN_MOTION
    for pattern, what in formats.items():
        if re.search(pattern, head, re.MULTILINE | re.IGNORECASE):
            raise InputError(f"{path}: this is {what}. {_NEEDED}")
    if json_start(text) is not None or re.match(r'\s*\[\s*"', head):
        return _tabulate(path, json_records(path, text), "record")
    if match := _XML.search(text[:4096]):
        return _tabulate(path, xml_records(path, text, match.end() - 1), "record")
    if re.search(r"^[ \t]*(CCSDS_OMM_VERS|MEAN_MOTION)[ \t]*=", head, re.MULTILINE | re.IGNORECASE):
        return _tabulate(path, kvn_records(path, text), "record at line")
    if has_mean_motion:
        check_count(path, len(re.findall(r"\S.*", text)) - 200)
        return parse_table(path, text, Wanted(REQUIRED, OPTIONAL, quantities=QUANTITIES))
    if re.search(r'(tle|line).?1[" ]*[,;\t|][" ]*(tle.?line|tle|line).?2', head, re.IGNORECASE):
        return _tabulate(path, _lines_in_columns(path, text), "line")
    if TLE_LINE.search(head):
        return _tabulate(path, tle_records(path, enumerate(text.split("\n"), 1), "line"), "line")
    raise InputError(
        f"{path}, line 1: {quote(text.strip().splitlines()[0])} starts neither TLE nor OMM (CSV, JSON, XML, KVN). "
        "Download the elements in one of those."
    )


def _lines_in_columns(path: Path, text: str) -> Records:
    table = parse_table(path, text, Wanted(_LINE_COLUMNS, dict.fromkeys(TLE_NAMES, ())))
    names = next((table.columns[key] for key in TLE_NAMES if key in table), [""] * len(table))
    rows = zip(table.rows, names, table.text("line1"), table.text("line2"), strict=True)
    return tle_records(path, ((row, line) for row, *lines in rows for line in lines), "line")


def _tabulate(path: Path, records: Records, row_word: str) -> Table:
    if not records:
        raise InputError(f"{path}: there is no satellite in it. Download the elements again.")
    for row, record in records:
        for key in (key for key in REQUIRED if key not in record):
            raise InputError(
                f"{path}, {row_word} {row}: {key.upper()} is missing. The file may be cut off; download it again."
            )
    columns = {key: [record.get(key, "") for _, record in records] for key in KEYS}
    return Table(path, columns, [row for row, _ in records], row_word)


def _respelt(table: Table) -> Table:
    """With Alpha-5 ids and Fortran's exponents, as in 1.5D-4, written as plain numbers."""
    columns = dict(table.columns)
    if "norad_cat_id" in columns:
        columns["norad_cat_id"] = [catalogue_number(text) for text in columns["norad_cat_id"]]
    for key in columns.keys() & {*REQUIRED, "bstar"} - {"epoch"}:
        if "d" in "".join(columns[key]).lower():
            columns[key] = [re.sub(r"(?<=[\d.])[dD](?=[+-]?\d+$)", "e", text) for text in columns[key]]
    return replace(table, columns=columns)


def _elements(table: Table) -> Elements:
    check_count(table.path, len(table))
    table = _respelt(table)
    given = {key for key, column in table.columns.items() if any(column)}
    for key in given & USABLE.keys():
        for row, value in enumerate(table.columns[key]):
            if value and re.sub(r"^\+?0*(\d)(\.0*)?$", r"\1", value.upper()) not in USABLE[key]:
                raise table.fault(row, key, f"is not for SGP4, which needs {USABLE[key][0]}. Get standard elements.")
    days = np.array([days_of(moment) for moment in table.times("epoch")])
    for row in np.flatnonzero((days < 2500) | (days > 54_000))[:1].tolist():
        raise table.fault(row, "epoch", "is not between 1957 and 2097. Correct it.")
    ids = table.whole_numbers("norad_cat_id", 0, 2**53) if "norad_cat_id" in given else np.arange(len(table))
    if len(np.unique(ids)) > MAX_SATELLITES:
        raise InputError(
            f"{table.path}: more than the limit of {MAX_SATELLITES:,} satellites. Download one group only."
        )
    return Elements(
        satellite=ids,
        name=np.array(table.columns.get("object_name", [""] * len(table)), object),
        epoch_days=days,
        mean_motion_rev_day=table.numbers("mean_motion", 0.01, 99),
        eccentricity=table.numbers("eccentricity", 0, 0.9999999),
        inclination_deg=table.numbers("inclination", 0, 180),
        raan_deg=table.numbers("ra_of_asc_node", -360, 360),
        perigee_deg=table.numbers("arg_of_pericenter", -360, 360),
        anomaly_deg=table.numbers("mean_anomaly", -360, 360),
        bstar=table.numbers("bstar", -1e9, 1e9) if "bstar" in given else np.zeros(len(table)),
    )
