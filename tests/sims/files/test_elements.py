"""Orbital elements in every spelling and wrapping, and the formats that are not elements."""

import pytest
from fairbeam.sims.errors import InputError
from fairbeam.sims.files.elements import read_elements
from input_files import FORMATS, as_csv, as_kvn, as_xml, plain, record
from sgp4.api import Satrec
from sgp4.io import fix_checksum
from shape_files import written

ONE = "1 70001U 26001A   26001.50000000  .00000000  00000-0  12345-3 0  999"
TWO = "2 70001  53.0000  10.0000 0001000  20.0000  30.0000 15.05000000    1"
LINES = [fix_checksum(ONE), fix_checksum(TWO)]
OTHER = [fix_checksum(line.replace("70001", "70002")) for line in (ONE, TWO)]


@pytest.fixture
def read(tmp_path):
    return lambda content: plain(read_elements(written(tmp_path / "elements", content)))


def respelt(old, new):
    assert len(old) == len(new) and old in ONE + TWO
    return "\n".join(fix_checksum(line.replace(old, new, 1)) for line in (ONE, TWO))


@pytest.mark.parametrize(
    ("old", "new"),
    [
        (" 53.0000", "53.00000"),
        (" 53.0000", "053.0000"),
        (" 53.0000", "+53.0000"),
        (" 53.0000", "53.0    "),
        (" 10.0000", "      10"),
        ("0001000", "   1000"),
        ("0001000", ".000100"),
        ("15.05000000", "      15.05"),
        ("001.50000000", "  1.5       "),
        (" .00000000", "0.00000000"),
        (" .00000000", "-0.0000001"),
        (" 00000-0", "        "),
        (" 00000-0", "12345-11"),
        (" 12345-3", "+12345-3"),
        (" 12345-3", ".12345-3"),
        ("0  999", "      "),
    ],
)
def test_a_tle_number_may_be_spelt_any_way_within_its_columns(old, new, read):
    assert read(respelt(old, new)) == read("\n".join(LINES))


@pytest.mark.parametrize(
    ("field", "bstar"),
    [("87000-10", 0.87e-10), ("-8700-10", -0.87e-10), ("-11606-4", -0.11606e-4), (" 12345+1", 1.2345), (" " * 8, 0)],
)
def test_the_drag_term_has_its_implied_point(field, bstar, read):
    assert read(respelt(" 12345-3", field))["bstar"] == [bstar]


def test_a_tle_agrees_with_the_sgp4_package(read):
    ours, theirs = read("\n".join(LINES)), Satrec.twoline2rv(*LINES)
    assert (ours["bstar"][0], ours["eccentricity"][0]) == pytest.approx((theirs.bstar, theirs.ecco))
    assert ours["epoch_days"] == [theirs.jdsatepoch + theirs.jdsatepochF - 2433281.5]


def test_lines_with_no_checksum_are_read_with_a_warning(read, caplog):
    clean = read("\n".join(LINES))
    assert not caplog.text
    assert read(f"{ONE}\n{TWO}") == read(f"{ONE[:61]}\n{TWO[:63]}") == clean
    assert "1 of 1 satellites have no checksum" in caplog.text
    with pytest.raises(InputError, match=r"line 2: .*cut off"):
        read(f"{LINES[0]}\n{LINES[1].replace(' 15.05', ' 5.05')}")


@pytest.mark.parametrize(
    "wrap",
    [
        lambda pairs: [{"tle0": f"0 {name}", "tle1": one, "tle2": two} for name, (one, two) in pairs],
        lambda pairs: {"n": 2, "member": [{"line2": two, "line1": one, "name": name} for name, (one, two) in pairs]},
        lambda pairs: [{"info": 1, "satname": name, "tle": "\r\n".join(lines)} for name, lines in pairs],
        lambda pairs: [{"OBJECT_NAME": name, "EPOCH": "2026-01-01", "tle": lines} for name, lines in pairs],
        lambda pairs: [[name, *lines] for name, lines in pairs],
        lambda pairs: [line for name, lines in pairs for line in (name, *lines)],
        dict,
        lambda pairs: as_csv([{"name": name, "TLE_LINE1": one, "TLE_LINE2": two} for name, (one, two) in pairs]),
    ],
)
def test_tle_lines_may_be_wrapped_in_json_or_a_table(wrap, read):
    assert read(wrap([("a", LINES), ("b", OTHER)])) == read("\n".join(["a", *LINES, "b", *OTHER]))


def test_a_wrapped_record_with_no_lines_is_refused(read):
    with pytest.raises(InputError, match="record 2: it lacks a line"):
        read([{"tle1": LINES[0], "tle2": LINES[1]}, {"tle1": "", "tle2": None}])


@pytest.mark.parametrize("name", ["csv", "json", "xml", "kvn"])
def test_omm_numbers_may_be_spelt_any_way(name, read):
    clean = record(100_001, MEAN_MOTION=15, INCLINATION=53, MEAN_ANOMALY=247.357)
    spelt = clean | {"MEAN_MOTION": "15.", "INCLINATION": "+5.3E+01", "ECCENTRICITY": ".0001576"}
    spelt |= {"BSTAR": "-.1419D-3", "EPHEMERIS_TYPE": "+00", "MEAN_ANOMALY": "0247.357"}
    for number in ("+000100001", "A0001"):
        spelt |= {"NORAD_CAT_ID": number, "EPOCH": "2026-085T09:41:45.026304000Z"}
        assert read(FORMATS[name]([spelt])) == read(FORMATS[name]([clean]))


def test_omm_in_other_units_is_refused(read):
    for text in (
        as_kvn([record(1)]).replace("[deg]", "[rad]"),
        as_xml([record(1)]).replace("<INCLINATION>", '<INCLINATION units="rad">'),
    ):
        with pytest.raises(InputError, match='INCLINATION is in "rad"'):
            read(text)


@pytest.mark.parametrize(
    ("content", "name"),
    [
        ("CCSDS_OEM_VERS = 2.0\nMETA_START\n", "OEM, which holds state vectors"),
        ('<?xml version="1.0"?>\n<ndm><oem id="CCSDS_OEM_VERS"><body/></oem></ndm>', "OEM, which holds state vectors"),
        ("CCSDS_OPM_VERS = 2.0\nSEMI_MAJOR_AXIS = 7000\n", "OPM"),
        ("CCSDS_OMM_VERS = 2.0\nSEMI_MAJOR_AXIS = 7000\n", "no mean motion"),
        ("#dP2026  1  1  0  0  0.00000000      96 ORBIT\n", "SP3"),
        ("stk.v.11.0\nBEGIN Ephemeris\n", "STK"),
        ("created: 2026-01-01\nephemeris_start: 2026-01-01\n", "Starlink ephemeris"),
        ("epoch,x,y,z,vx,vy,vz\n2026-01-01,7000,0,0,0,7.5,0\n", "state vectors"),
        ([{"id": "document", "version": "1.0"}], "CZML"),
        (b"DAF/SPK \2\0\0\0", "SPICE"),
    ],
)
def test_another_format_is_named(content, name, read):
    with pytest.raises(InputError, match=f"this is .*{name}.*TLE or OMM"):
        read(content)
