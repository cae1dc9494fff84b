"""A unit in a title is converted or refused."""

import math

import pytest
from fairbeam.sims.errors import InputError
from input_files import as_csv, read, record
from pytest import approx


def links(tmp_path, titles, users, rate):
    return read(tmp_path, "links", f"cell,satellite,{titles}\na,1,{users},{rate}\nb,1,{3 * users},{2 * rate}\n")


@pytest.mark.parametrize(
    ("titles", "users", "rate"),
    [
        ("users,Rate (Mbit/s)", 2000, 50),
        ("Users (thousands),capacity_kbps", 2, 50_000),
        ("Users ('000),rate [Gb/s]", 2, 0.05),
        ("users_k,Rate (bit/s)", 2, 5e7),
    ],
)
def test_links_are_converted(titles, users, rate, tmp_path):
    assert links(tmp_path, titles, users, rate) == links(tmp_path, "users,rate_bps", 2000, 5e7)


@pytest.mark.parametrize("titles", ["users,rate (MB/s)", "users,rate_MBps", "users,rate (B/s)", "users (%),rate"])
def test_another_unit_is_refused(titles, tmp_path):
    with pytest.raises(InputError, match="line 1: the unit of the column"):
        links(tmp_path, titles, 1, 1)


def test_a_column_of_units_is_refused(tmp_path):
    with pytest.raises(InputError, match='gives the unit "Mbps"'):
        read(tmp_path, "links", "cell,satellite,users,rate,rate_unit\na,1,5,50,Mbps\n")


def test_demand_in_thousands(tmp_path):
    assert read(tmp_path, "demand", "slot,cell,users (in thousands)\n0,1,1.1\n")["users"] == [1100]


def test_elements_with_units_in_their_titles(tmp_path):
    text = as_csv([record(1, INCLINATION=math.pi / 4)])
    found = read(tmp_path, "csv", text.replace("INCLINATION", "INCLINATION (rad)").replace("BSTAR", "BSTAR [1/ER]"))
    assert found["inclination_deg"] == approx([45]) and found["bstar"] == [-0.0001419]
    with pytest.raises(InputError, match="the unit of the column"):
        read(tmp_path, "csv", text.replace("BSTAR", "BSTAR (m2/kg)"))
