import pytest
from fairbeam.sims.errors import InputError
from fairbeam.sims.network.gateways import build_gateways
from fairbeam.sims.scenario.loading import load_scenario
from shape_files import MASTS, MASTS_READ, collection, feature, sites, written, zip_file


def test_real_ground_stations_read(real):
    gateways = build_gateways(load_scenario("europe", {"network.gateway_file": real("ksat_stations.geojson")}).network)
    assert (len(gateways.name), gateways.name[0], gateways.lat_deg[0]) == (36, "Prudhoe Bay", 70.2)


@pytest.mark.parametrize("title", ["Location", "City", "Ground Station", "Label", "NAME_EN", "ID", "Gateway", "Paikka"])
def test_names_are_found_under_any_title(title, tmp_path):
    table = f"No,Country,{title},Latitude,Longitude\n1,X,Nörth,50.5,8.5\n2,X,South,44.5,11.5\n"
    assert sites(written(tmp_path / "a", table)) == sites(zip_file(tmp_path / "a.zip", {"a.csv": table})) == MASTS_READ
    points = collection(*(feature(point, no=1, country="X", **{title: name}) for name, point in MASTS.items()))
    assert sites(written(tmp_path / "a", points)) == MASTS_READ


def test_the_likeliest_title_wins_and_doubt_is_told(tmp_path, caplog):
    def names(header):
        return [site[0] for site in sites(written(tmp_path / "a", f"{header},lat,lon\na,c,1,2\nb,d,3,4\n"))]

    assert names("location,site") == names("operator,city") == ["c", "d"] and not caplog.text
    assert names("foo,bar") == ["gateway 1", "gateway 2"] and 'in "foo", "bar"' in caplog.text


@pytest.mark.parametrize(
    "wrap",
    [
        lambda rows: [{"name": name, "lat": lat, "lon": lon} for name, lat, lon in rows],
        lambda rows: {
            "centre": {"lat": 0, "lon": 0},
            "stations": [{"Site": name, "Latitude": str(lat), "LNG": lon, "type": "Ka"} for name, lat, lon in rows],
        },
        lambda rows: {"data": {"all": [{"id": name, "at": {"lat": lat, "lng": lon}} for name, lat, lon in rows]}},
        lambda rows: {name: {"lat_deg": lat, "lon_deg": lon} for name, lat, lon in rows},
        lambda rows: {"title": "Ours", "sites": {name: {"lat": lat, "lon": lon} for name, lat, lon in rows}},
        lambda rows: {"title": "Ours"} | {name: {"lat": lat, "lon": lon} for name, lat, lon in rows},
        lambda rows: [{"group": 1, "sites": [{"name": name, "y": lat, "x": lon}]} for name, lat, lon in rows],
        lambda rows: [feature({"type": "Point", "coordinates": [lon, lat]}, name=name) for name, lat, lon in rows],
    ],
)
def test_sites_may_be_plain_json(wrap, tmp_path):
    assert sites(written(tmp_path / "a", wrap(MASTS_READ))) == MASTS_READ


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ([{"lat": 1, "lon": 2}, {"name": "B"}], "record 2: it has no latitude and longitude"),
        ([{"lat": 1, "lon": 2}, {"lat": 3}], "record 2: it has no longitude"),
        ([{"lat": 100, "lon": 2}], 'site 1: latitude "100" is out of range'),
        ([[50, 8]], 'no objects with "latitude" and "longitude"'),
    ],
)
def test_a_site_with_no_position_is_refused(content, message, tmp_path):
    with pytest.raises(InputError, match=message):
        sites(written(tmp_path / "a", content))
