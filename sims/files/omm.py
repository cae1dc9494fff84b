"""The records of an Orbit Mean-Elements Message as JSON, KVN or XML, and TLE lines that are wrapped in JSON."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

from ..errors import MAX_SATELLITES, InputError, quote
from .markup import tag_of, xml_events
from .names import tidy
from .text import json_field, parse_json
from .titled_units import ANGLE, Quantity
from .tle import TLE_LINE, Records, tle_records

REQUIRED = {
    "epoch": ("epoch_utc",),
    "mean_motion": (),
    "eccentricity": ("ecc",),
    "inclination": ("incl", "inclination_deg"),
    "ra_of_asc_node": ("raan", "raan_deg"),
    "arg_of_pericenter": ("arg_of_perigee", "argument_of_perigee"),
    "mean_anomaly": ("mean_anomaly_deg",),
}
USABLE = {
    "center_name": ("EARTH",),
    "ref_frame": ("TEME",),
    "time_system": ("UTC",),
    "mean_element_theory": ("SGP4", "SGP/SGP4", "SGP4/SDP4", "SDP4", "TLE"),
    "ephemeris_type": ("0", "2", "3", "SGP4"),
}
OPTIONAL = {
    "norad_cat_id": ("norad_id", "norad", "catalog_number", "catalogue_number", "satnum"),
    "object_name": ("name",),
    "bstar": ("b_star",),
    **dict.fromkeys(USABLE, ()),
}
KEYS = (*REQUIRED, *OPTIONAL)
TLE_NAMES = ("object_name", "name", "satellite_name", "satname", "tle0", "tle_line0", "line0")
_ANGLES = ("inclination", "ra_of_asc_node", "arg_of_pericenter", "mean_anomaly")
_UNITS = {"mean_motion": "rev/day"} | dict.fromkeys(_ANGLES, "deg")
QUANTITIES = dict.fromkeys(_ANGLES, ANGLE) | {
    "epoch": Quantity("UTC", {"utc": 1}),
    "mean_motion": Quantity("rev/day", {"(revs?|revolutions|1)(per)?d(ay)?": 1}),
    "bstar": Quantity("1/ER", {"1?(per)?(er|earthradi(i|us))": 1}),
}
_MOST_SETS = 10 * MAX_SATELLITES
"""A history has many sets for each satellite, and all are held in memory."""


def check_count(path: Path, sets: int) -> None:
    if sets > _MOST_SETS:
        raise InputError(f"{path}: more than the limit of {_MOST_SETS:,} element sets. Download fewer days or groups.")


def _check_unit(place: str, key: str, unit: str) -> None:
    spelt = unit.strip().lower().replace("revs", "rev")
    if key in _UNITS and spelt and not spelt.startswith(_UNITS[key][:5]) and spelt not in ("°", "1/day"):
        raise InputError(f"{place}: {key.upper()} is in {quote(unit)}, but OMM has it in {_UNITS[key]}. Convert it.")


def json_records(path: Path, text: str) -> Records:
    data = parse_json(path, text)
    items = data if isinstance(data, list) else [data]
    if isinstance(data, dict) and "epoch" not in data:
        lists = [value for value in data.values() if isinstance(value, list)]
        items = lists[0] if len(lists) == 1 else items
    if any(_holds_tle(item) and not (isinstance(item, dict) and REQUIRED.keys() <= item.keys()) for item in items):
        return tle_records(path, _wrapped_lines(path, _satellites_in(path, data)), "record")
    check_count(path, len(items))
    records: Records = []
    for number, item in enumerate(items, 1):
        place = f"{path}, record {number}"
        if not isinstance(item, dict):
            raise InputError(f"{place}: expected an object with OMM's keys. Download the elements again.")
        values = {key: json_field(place, item, key) for key in KEYS}
        records.append((number, {key: tidy(value) for key, value in values.items() if value is not None}))
    return records


def _texts(item: Any) -> Iterator[str]:
    if isinstance(item, str):
        yield item
    elif isinstance(item, dict | list):
        for member in item.values() if isinstance(item, dict) else item:
            yield from _texts(member)


def _tle_lines(item: Any) -> list[str]:
    return [line.strip() for text in _texts(item) for line in text.splitlines() if TLE_LINE.match(line)]


def _holds_tle(item: Any) -> bool:
    return bool(_tle_lines(item))


def _satellites_in(path: Path, item: Any, key: str = "") -> Iterator[tuple[str, Any]]:
    """The records below any wrappers, each with the key that it stands under."""
    if isinstance(item, list) and not all(isinstance(member, str) for member in item):
        for member in item:
            yield from _satellites_in(path, member)
    elif isinstance(item, dict) and (len(_tle_lines(item)) > 2 or any(map(_lists_records, item.values()))):
        for name in item:
            if _holds_tle(member := json_field(str(path), item, name)):
                yield from _satellites_in(path, member, name)
    else:
        yield key, item


def _lists_records(item: Any) -> bool:
    return isinstance(item, list) and any(isinstance(member, dict) and _holds_tle(member) for member in item)


def _wrapped_lines(path: Path, satellites: Iterator[tuple[str, Any]]) -> Iterator[tuple[int, str]]:
    """The lines as a TLE file would have them, each with the number of its record."""
    for number, (key, item) in enumerate(satellites, 1):
        place, own = f"{path}, record {number}", _tle_lines(item)
        if len(own) < 2:
            raise InputError(f"{place}: it lacks a line of its TLE, or one is damaged. Download the file again.")
        if isinstance(item, dict):
            names = (json_field(place, item, name) for name in TLE_NAMES)
            lines = [str(next(filter(None, names), key)), *sorted(own)]
        else:
            lines = [line for text in _texts(item) for line in text.splitlines()]
            lines = [key, *lines] if len(lines) == 2 else lines
        yield from ((number, tidy(line)) for line in lines)


def kvn_records(path: Path, text: str) -> Records:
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
            check_count(path, len(records))
        if key != "object_name":
            value, _, unit = value.partition("[")
            _check_unit(f"{path}, line {number}", key, unit.rstrip("]"))
        records[-1][1][key] = value.strip()
    # A record that lacks what the one before it has, at the end of the file, was cut off.
    if len(records) > 1 and list(records[-1][1]) == list(records[-2][1])[: len(records[-1][1])] != list(records[-2][1]):
        raise InputError(f"{path}, line {records[-1][0]}: the last record is cut off. Download the file again.")
    return records


def xml_records(path: Path, text: str, start: int) -> Records:
    records: Records = []
    record: dict[str, str] = {}
    for event, element in xml_events(path, text, start):
        place, tag = f"{path}, record {len(records) + 1}", tag_of(element).lower()
        if event == "end" and tag in KEYS:
            if tag in record:
                raise InputError(f"{place}: {tag.upper()} is given twice. Keep one.")
            _check_unit(place, tag, element.get("units", ""))
            record[tag] = (element.text or "").strip()
        elif event == "end" and tag in ("segment", "omm") and record:
            records.append((len(records) + 1, record))
            check_count(path, len(records))
            record = {}
            element.clear()
    return records
