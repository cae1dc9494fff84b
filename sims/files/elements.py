"""Orbital elements from TLE, or from OMM as CSV, JSON, XML or KVN, told apart by content."""

import calendar
import re
from datetime import UTC, datetime
from io import StringIO
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import MAX_NESTING, MAX_SATELLITES, InputError, quote
from ..sky.orbits import Elements, days_of
from .table import Table, parse_table
from .text import json_field, json_start, parse_json, read_text

_REQUIRED = {
    "epoch": ("epoch_utc",),
    "mean_motion": (),
    "eccentricity": ("ecc",),
    "inclination": ("incl", "inclination_deg"),
    "ra_of_asc_node": ("raan", "raan_deg"),
    "arg_of_pericenter": ("arg_of_perigee", "argument_of_perigee"),
    "mean_anomaly": ("mean_anomaly_deg",),
}
_USABLE = {
    "center_name": ("EARTH",),
    "ref_frame": ("TEME",),
    "time_system": ("UTC",),
    "mean_element_theory": ("SGP4", "SGP/SGP4", "SGP4/SDP4", "SDP4", "TLE"),
    "ephemeris_type": ("0", "2", "3", "0.0", "SGP4"),
}
_OPTIONAL = {
    "norad_cat_id": ("norad_id", "norad", "catalog_number", "catalogue_number", "satnum"),
    "object_name": ("name",),
    "bstar": ("b_star",),
    **dict.fromkeys(_USABLE, ()),
}
_KEYS = (*_REQUIRED, *_OPTIONAL)

_ID, _ANGLE, _TINY = r"(?P<id>[ \dA-HJ-NP-Z][ \d]{3}\d)", r"[ \d]{3}\.\d{4}", r"[ +-][ \d]{5}[ +-]\d"
_TLE = (
    re.compile(
        rf"1 {_ID}[A-Z ] .{{8}} (?P<year>\d\d)(?P<day>[ \d]{{3}}\.\d{{8}}) [ +0-]\.\d{{8}} {_TINY} "
        rf"(?P<bstar>{_TINY}) (?P<type>[ \d]) [ \d]{{4}}\d",
        re.ASCII,
    ),
    re.compile(
        rf"2 {_ID} (?P<inclination>{_ANGLE}) (?P<ra_of_asc_node>{_ANGLE}) (?P<eccentricity>[ \d]{{7}}) "
        rf"(?P<arg_of_pericenter>{_ANGLE}) (?P<mean_anomaly>{_ANGLE}) (?P<mean_motion>[ \d]\d\.\d{{8}})[ \d]{{5}}\d",
        re.ASCII,
    ),
)
_TLE_LINE = re.compile(r"^[ \t]*([12])[ \t]+[\dA-Z]\d{0,4}(?:[A-Z]\b|[ \t]+[\d.]{5})", re.MULTILINE)
_XML = re.compile(r"^[ \t]*<(?=[?!]|(\w+:)?(ndm|omm)\b)|\A\s*<", re.MULTILINE | re.IGNORECASE)

Records = list[tuple[int, dict[str, str]]]


def read_elements(path: Path) -> Elements:
    """Every record of the file, in its order, duplicates and decayed satellites included."""
    text = read_text(path)
    if json_start(text) is not None:
        table = _tabulate(path, _json_records(path, text), "record")
    elif match := _XML.search(text[:4096]):
        table = _tabulate(path, _xml_records(path, text, match.end() - 1), "record")
    elif re.search(r"^[ \t]*(CCSDS_OMM_VERS|MEAN_MOTION)[ \t]*=", text[:65536], re.MULTILINE | re.IGNORECASE):
        table = _tabulate(path, _kvn_records(path, text), "record at line")
    elif re.search(r"mean.?motion", text[:65536], re.IGNORECASE):
        _check_count(path, len(re.findall(r"\S.*", text)) - 200)
        table = parse_table(path, text, _REQUIRED, _OPTIONAL)
    elif _TLE_LINE.search(text[:65536]):
        table = _tabulate(path, _tle_records(path, text), "line")
    else:
        raise InputError(
            f"{path}, line 1: {quote(text.strip().splitlines()[0])} starts neither TLE nor OMM (CSV, JSON, XML, KVN). "
            "Download the elements again."
        )
    return _elements(table)


def _check_count(path: Path, count: int) -> None:
    if count > MAX_SATELLITES:
        raise InputError(f"{path}: more than the limit of {MAX_SATELLITES:,} satellites. Download one group only.")


def _tabulate(path: Path, records: Records, row_word: str) -> Table:
    if not records:
        raise InputError(f"{path}: there is no satellite in it. Download the elements again.")
    for row, record in records:
        for key in _REQUIRED.keys() - record.keys():
            raise InputError(
                f"{path}, {row_word} {row}: {key.upper()} is missing. The file may be cut off; download it again."
            )
    columns = {key: [record.get(key, "") for _, record in records] for key in _KEYS}
    return Table(path, columns, [row for row, _ in records], row_word)


def _elements(table: Table) -> Elements:
    _check_count(table.path, len(table))
    given = {key for key, column in table.columns.items() if any(column)}
    for key in given & _USABLE.keys():
        for row, value in enumerate(table.columns[key]):
            if value and value.upper() not in _USABLE[key]:
                raise table.fault(row, key, f"is not for SGP4, which needs {_USABLE[key][0]}. Get standard elements.")
    days = np.array([days_of(moment) for moment in table.times("epoch")])
    for row in np.flatnonzero((days < 2500) | (days > 54_000))[:1].tolist():
        raise table.fault(row, "epoch", "is not between 1957 and 2097. Correct it.")
    ids = table.whole_numbers("norad_cat_id", 0, 2**53) if "norad_cat_id" in given else np.arange(len(table))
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


def _tle_records(path: Path, text: str) -> Records:
    records: Records = []
    name, first, number = "", None, 0
    for number, line in enumerate(text.rstrip().split("\n"), 1):
        line, place = line.strip(), f"{path}, line {number}"
        if not line or line.startswith("#"):
            continue
        kind = _TLE_LINE.match(line)
        if first is not None:
            second = _tle_line(place, line, 2)
            if second["id"] != first["id"]:
                raise InputError(f"{place}: line 2 is of another satellite than its line 1. Download the file again.")
            records.append((number - 1, _tle_record(place, name, first, second)))
            _check_count(path, len(records))
            name, first = "", None
        elif kind or (len(line) > 60 and re.search(r"\d\.\d{8}", line)):
            first = _tle_line(place, line, 1)
        elif name and records:
            raise InputError(f"{place}: {quote(name)} has no elements below it. Download the file again.")
        else:
            name = line.removeprefix("0 ").strip()
    if first is not None or name:
        raise InputError(f"{path}, line {number}: the file is cut off within a satellite. Download it again.")
    return records


def _tle_line(place: str, line: str, which: int) -> re.Match[str]:
    if not line.startswith(f"{which} "):
        raise InputError(f"{place}: expected line {which} of a TLE, not {quote(line)}. Download the file again.")
    match = _TLE[which - 1].fullmatch(line)
    if match is None:
        fault = f"has {len(line)} characters, not 69: it is cut off or" if len(line) != 69 else "is damaged or"
        raise InputError(f"{place}: the line {fault} its columns are shifted. Download the file again.")
    total = sum(int(letter) if letter.isdecimal() and letter.isascii() else letter == "-" for letter in line[:68]) % 10
    if total != int(line[68]):
        raise InputError(
            f"{place}: the checksum is {line[68]} but the line adds up to {total}. Download the file again."
        )
    return match


def _tle_record(place: str, name: str, first: re.Match[str], second: re.Match[str]) -> dict[str, str]:
    record = {key: value.strip() for key, value in second.groupdict().items()}
    year = int(first["year"]) + (2000 if int(first["year"]) < 57 else 1900)
    day = float(first["day"].replace(" ", "0"))
    if not 1 <= day < 366 + calendar.isleap(year):
        raise InputError(f"{place}: the epoch above it is day {day:g} of {year}. Download the file again.")
    epoch = datetime.fromtimestamp(calendar.timegm((year, 1, 1, 0, 0, 0)) + (day - 1) * 86400, UTC)
    digits, bstar = first["id"].replace(" ", "0"), first["bstar"]
    return record | {
        "object_name": name,
        # Alpha-5 puts a letter, never I or O, for the ten-thousands from 10 to 33.
        "norad_cat_id": str("0123456789ABCDEFGHJKLMNPQRSTUVWXYZ".index(digits[0]) * 10_000 + int(digits[1:])),
        "epoch": epoch.isoformat(),
        "eccentricity": "0." + second["eccentricity"].replace(" ", "0"),
        "bstar": f"{bstar[0].strip()}0.{bstar[1:6].replace(' ', '0')}e{bstar[6:].strip()}",
        "ephemeris_type": first["type"].strip(),
    }


def _json_records(path: Path, text: str) -> Records:
    data = parse_json(path, text)
    if isinstance(data, dict):
        lists = [value for value in data.values() if isinstance(value, list)]
        data = lists[0] if len(lists) == 1 and "epoch" not in data else [data]
    _check_count(path, len(data))
    records: Records = []
    for number, item in enumerate(data, 1):
        place = f"{path}, record {number}"
        if not isinstance(item, dict):
            raise InputError(f"{place}: expected an object with OMM's keys. Download the elements again.")
        values = {key: json_field(place, item, key) for key in _KEYS}
        records.append((number, {key: str(value).strip() for key, value in values.items() if value is not None}))
    return records


def _kvn_records(path: Path, text: str) -> Records:
    records: Records = []
    for number, line in enumerate(text.split("\n"), 1):
        key, equals, value = (part.strip() for part in line.partition("="))
        key = key.lower()
        if not key or key.startswith(("comment", "#")) or not (equals or records):
            continue
        if not equals:
            raise InputError(
                f"{path}, line {number}: expected KEY = value. The file may be cut off; download it again."
            )
        if not records or key == "ccsds_omm_vers" or key in records[-1][1]:
            records.append((number, {}))
            _check_count(path, len(records))
        records[-1][1][key] = value if key == "object_name" else value.partition("[")[0].strip()
    # A record that lacks what the one before it has, at the end of the file, was cut off.
    if len(records) > 1 and list(records[-1][1]) == list(records[-2][1])[: len(records[-1][1])] != list(records[-2][1]):
        raise InputError(f"{path}, line {records[-1][0]}: the last record is cut off. Download the file again.")
    return records


def _xml_records(path: Path, text: str, start: int) -> Records:
    from defusedxml import DefusedXmlException
    from defusedxml.ElementTree import ParseError, iterparse

    # The text is decoded already, so a declared encoding no longer holds.
    body = "\n" * text.count("\n", 0, start) + re.sub(r"^<\?xml[^>]*>", "", text[start:])
    records: Records = []
    record: dict[str, str] = {}
    depth = 0
    try:
        events: Any = iterparse(StringIO(body), ("start", "end"), forbid_dtd=True)
        for event, element in events:
            depth += 1 if event == "start" else -1
            if depth > MAX_NESTING:
                raise InputError(f"{path}: nested more than {MAX_NESTING} deep. Check that the file is right.")
            tag = element.tag.rpartition("}")[2].lower()
            if event == "end" and tag in _KEYS:
                if tag in record:
                    raise InputError(f"{path}, record {len(records) + 1}: {tag.upper()} is given twice. Keep one.")
                record[tag] = (element.text or "").strip()
            elif event == "end" and tag in ("segment", "omm") and record:
                records.append((len(records) + 1, record))
                _check_count(path, len(records))
                record = {}
                element.clear()
    except DefusedXmlException:
        raise InputError(f"{path}: XML entities are not expanded. Remove the DOCTYPE declaration.") from None
    except ParseError as error:
        raise InputError(
            f"{path}, line {error.position[0]}: the XML is damaged or cut off. Download it again."
        ) from None
    return records
