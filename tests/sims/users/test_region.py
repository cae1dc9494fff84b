"""Outlines at the antimeridian, countries, and features picked by name."""

import json

import fairbeam
import numpy as np
import pytest
import shapely
from fairbeam.sims.errors import InputError
from fairbeam.sims.scenario.keys import Region
from fairbeam.sims.scenario.loading import check_scenario, load_scenario, parse_value
from fairbeam.sims.users.countries import find_countries
from fairbeam.sims.users.region import build_area
from pytest import approx
from shape_files import collection, feature, outline, written


def box(first, second, south=10, north=20):
    return [[first, south], [second, south], [second, north], [first, north]]


BOTH_SIDES = [[170, 0], [180, 0], [-180, 0], [-170, 0], [-170, 5], [-180, 5], [180, 5], [170, 5]]


@pytest.mark.parametrize(
    ("rings", "west", "east", "area", "warning"),
    [
        ([box(-20, 170)], -20, 170, 1900, None),
        ([box(170, -20)], -20, 170, 1900, None),
        ([box(-180, 30)], -180, 30, 2100, None),
        ([box(-180, 180)], -180, 180, 3600, None),
        ([box(100, 300)], 100, 300, 2000, None),
        ([box(170, 190)], 170, 190, 200, None),
        ([box(-20, 170), box(-15, 168, 12, 13)], -20, 170, 1900 - 183, None),
        ([box(-130, 155)], -130, 155, 2850, "read as straight"),
        ([box(-179, 179, -60, 70)], -179, 179, 358 * 130, "read as straight"),
        ([box(170, -170)], 170, 190, 200, "the short way"),
        ([box(-170, 170)], 170, 190, 200, "the short way"),
        ([box(140, -120)], 140, 240, 1000, "the short way"),
        ([box(350, 10)], -10, 10, 200, "the short way"),
        ([box(170, -170), box(175, -175, 12, 13)], 170, 190, 190, "the short way"),
        ([BOTH_SIDES], 170, 190, 100, "the short way"),
        ([[[0, 80], [120, 80], [-120, 80]]], -180, 180, 3600, "the short way"),
    ],
)
def test_edges_are_straight_unless_they_jump(rings, west, east, area, warning, tmp_path, caplog):
    shape = outline(written(tmp_path / "a", {"type": "Polygon", "coordinates": [[*r, r[0]] for r in rings]}))
    assert (*shape.bounds[::2], shape.area) == approx((west, east, area))
    assert warning in caplog.text if warning else not caplog.text


def holds(country, lat, lon):
    return build_area(Region(country=country), 0.25).contains(np.array([lat], float), np.array([lon], float))[0]


@pytest.mark.parametrize(
    ("country", "thousand_km2"),  # the CIA World Factbook's total areas; Antarctica's without its ice shelves
    [("Kenya", 580), ("Russia", 17_098), ("Fiji", 18.3), ("New Zealand", 269), ("Antarctica", 12_400)],
)
def test_a_country_has_its_area(country, thousand_km2, caplog):
    shape = build_area(Region(country=country), 0.25).outline
    equal_area = shapely.transform(shape, lambda p: np.c_[np.radians(p[:, 0]), np.sin(np.radians(p[:, 1]))] * 6371)
    assert equal_area.area / 1000 == approx(thousand_km2, rel=0.05) and not caplog.text


def test_countries_hold_their_places():
    fiji = build_area(Region(country="Fiji"), 0.25)
    assert 174 < fiji.west < 180 < fiji.east < 183
    assert holds("Russia", 66.5, -175) and holds("Russia", 55.8, 37.6) and not holds("Russia", 65, -150)
    assert holds(["Kenya", "Uganda"], 0.35, 32.6) and not holds("Kenya", 0.35, 32.6)
    assert not holds("South Africa", -29.5, 28.2)  # Lesotho


def test_overseas_parts_are_as_the_docs_say():
    included = {
        "France": [(4, -53), (-21.1, 55.5), (14.65, -61), (16.15, -61.68), (-12.8, 45.15)],
        "USA": [(65, -150), (19.6, -155.5)],
        "Norway": [(78.7, 16.5)],
        "Spain": [(28.25, -16.6)],
        "Portugal": [(32.75, -17), (37.78, -25.4)],
        "Netherlands": [(12.18, -68.25)],
        "Ecuador": [(-0.85, -91.1)],
    }
    assert all(holds(country, *place) for country, places in included.items() for place in places)
    assert not any([holds("Denmark", 72, -40), holds("USA", 18.2, -66.4), holds("France", -21.4, 165.4)])


@pytest.mark.parametrize(
    ("given", "found"),
    [
        (["KENYA", "ke", " KEN"], ["Kenya"]),
        (["Cote d\u2019Ivoire", "Ivory Coast"], ["Côte d'Ivoire"]),
        (["USA", "U.S.A.", "the United States"], ["United States of America"]),
        (["Turkiye", "UK", "South Sudan", "AND"], ["Turkey", "United Kingdom", "S. Sudan", "Andorra"]),
        (["Republic of the Congo", "Democratic Republic of Congo"], ["Congo", "Dem. Rep. Congo"]),
        (["St Lucia", "Bosnia & Herzegovina", "AU"], ["Saint Lucia", "Bosnia and Herz.", "Australia"]),
        ("Korea, Republic of", ["South Korea"]),
        ("Egypt, Arab Rep.", ["Egypt"]),
        (["Bolivia (Plurinational State of)", "Venezuela, RB", "Tuvalu"], ["Bolivia", "Venezuela", "Tuvalu"]),
        (["China, Hong Kong Special Administrative Region", "Gambia, The"], ["Hong Kong", "Gambia"]),
        (["Virgin Islands (U.S.)", "Viet Nam", "Réunion"], ["U.S. Virgin Is.", "Vietnam", "Reunion"]),
        ("Niger, North Macedonia, Kosovo", ["Niger", "Macedonia", "Kosovo"]),
    ],
)
def test_countries_go_by_their_common_names(given, found):
    assert find_countries(given) == found


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"region.country": "Kenia"}, 'region.country: there is no country "Kenia". Did you mean "Kenya"'),
        ({"region.country": "Congo"}, "could be two countries"),
        ({"region.country": "Bouvet Island"}, "no outline of its own"),
        ({"region.country": "England"}, 'a part of "United Kingdom"'),
        ({"region.country": []}, "not a name"),
        ({"region.country": "Kenya", "region.north": 50}, "exclude each other"),
        ({"region.name": "Kenya"}, "Set file too, or use country"),
    ],
)
def test_a_wrong_country_or_name_gets_its_cure(keys, message):
    with pytest.raises(InputError, match=message):
        load_scenario("europe", keys)


@pytest.mark.parametrize("key", ["region.country", "region.name"])
def test_names_need_no_quotes_on_the_command_line(key):
    assert [parse_value(key, text) for text in ("Côte d'Ivoire", "007", '"a"')] == ["Côte d'Ivoire", "007", "a"]
    assert parse_value(key, "[Kenya, South Sudan]") == parse_value(key, '["Kenya", "South Sudan"]')
    with pytest.raises(InputError, match="not one list"):
        parse_value(key, "[Kenya")


def test_a_country_takes_the_place_of_the_box_or_the_file():
    for region in ({"north": 50}, {"file": "a.json", "name": "b"}):
        scenario = check_scenario({"region": region}, "test", {"region.country": ["Kenya"]})
        assert scenario.resolved()["region"] == {"country": ["Kenya"], "satellites": "visible", "neighbours_km": 0}
    assert check_scenario(scenario.resolved(), "test", {}).resolved() == scenario.resolved()
    assert check_scenario(scenario.resolved(), "test", {"region.north": 50}).region.country is None


@pytest.fixture
def provinces(tmp_path):
    rows = [("Luxembourg", "Luxembourg", 1), ("Luxembourg", "Diekirch", 2), ("Belgium", "Liège", 4)]
    features = [feature(shapely.box(n, 49, 2 * n, 50), COUNTRY=a, NAME_1=b, code=n) for a, b, n in rows]
    return written(tmp_path / "provinces.json", collection(*features))


@pytest.mark.parametrize(
    ("name", "area"),
    [("LIEGE", 4), (["Diekirch", "Belgium"], 6), ("Diekirch,Liège", 6), ("country=Luxembourg", 3), (2, 2)],
)
def test_features_are_picked_by_any_property(name, area, provinces):
    assert outline(provinces, name=name).area == area


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("Luxembourg", r'"country=Luxembourg" \(2\) or "name_1=Luxembourg" \(1\)'),
        (["Liège", "Dikirch"], 'Did you mean "Diekirch"'),
        ("Oz", 'names include "Luxembourg", "Diekirch"'),
    ],
)
def test_a_name_that_picks_nothing_or_two_things_is_refused(name, message, provinces):
    with pytest.raises(InputError, match=message):
        outline(provinces, name=name)


@pytest.mark.parametrize("key", ["country", "name"])
def test_a_run_folder_keeps_the_choice(key, provinces, cli):
    people = written(provinces.with_name("people.csv"), "lat,lon,users\n49.7,6.1,5\n49.5,3,7\n")
    chosen = (
        ["region.country=[Luxembourg]"] if key == "country" else [f"region.file={provinces}", "region.name=[Liège]"]
    )
    settings = [word for setting in (*chosen, f"population.file={people}") for word in ("--set", setting)]
    assert cli("run", "--runtime", "local", "--slots", 1, "--policy", "onboard", "--out", "o", *settings).code == 0
    run = fairbeam.open_run("o")
    assert run.table("cells")["users"].to_pylist() == [5]
    assert (
        getattr(run.scenario.region, key) == json.loads((run.path / "run.json").read_text())["scenario"]["region"][key]
    )
