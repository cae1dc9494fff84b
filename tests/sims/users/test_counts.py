"""Tables of people: which column counts, and hexagons shared among cells."""

import h3
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from fairbeam.sims.errors import InputError
from population_files import cells_of
from pytest import approx

HEXAGONS = {h3.latlng_to_cell(50.1, 8.7, 5): 4000, h3.latlng_to_cell(48.1, 11.6, 5): 1500}


@pytest.fixture
def cells_in(tmp_path):
    def read(text, box=None, **keys):
        (tmp_path / "t.csv").write_text(text)
        return cells_of(tmp_path / "t.csv", box, **keys)

    return read


def by_hexagon(people, spell=str):
    return "h3_index,population\n" + "".join(f"{spell(index)},{count}\n" for index, count in people.items())


@pytest.mark.parametrize(
    "text",
    [
        "longitude,latitude,population_2020\n8.2,50.2,12.5\n",
        "X,Y,Z\n8.2,50.2,12.5\n",
        "Exported on Monday, March 3\nX,Y,Z\n8.2,50.2,12.5\n",
        ",id,name,year,lon,lat,人口\n0,7,Mainz,2020,8.2,50.2,12.5\n",
    ],
)
def test_a_lone_candidate_is_the_count(text, cells_in, caplog):
    cells = cells_in(text)
    assert (cells.people.tolist(), cells.users.tolist()) == ([12.5], [1]) and "as a count of people" in caplog.text


def test_several_candidates_are_listed_and_one_can_be_named(cells_in):
    text = "lon,lat,pop_2015,2020,users_2020\n8.2,50.2,9000,12000,40\n"
    with pytest.raises(InputError, match=r'"pop_2015", "2020", "users_2020". Name one in population\.column'):
        cells_in(text)
    assert [cells_in(text, population__column=name).users[0] for name in ("POP_2015", 2020, "users_2020")] == [
        9,
        12,
        40,
    ]
    with pytest.raises(InputError, match='Did you mean "pop_2015"'):
        cells_in(text, population__column="pop_2016")


def test_an_id_or_a_height_is_not_a_count(cells_in):
    with pytest.raises(InputError, match="neither people nor users"):
        cells_in("id,lon,lat,elevation_m\n1,8.2,50.2,130\n")


@pytest.mark.parametrize(
    "keys", [{"cells__size_deg": size} for size in (0.02, 0.25, 2)] + [{"cells__h3_resolution": n} for n in (2, 5, 7)]
)
def test_hexagons_keep_their_people_whatever_the_cells(keys, cells_in):
    cells = cells_in(by_hexagon(HEXAGONS), **keys)
    assert cells.people.sum() == approx(5500, rel=1e-12) and cells.people[cells.lat_deg > 49.2].sum() > 0
    if resolution := keys.get("cells__h3_resolution"):
        relatives = h3.cell_to_children if resolution > 5 else lambda index, n: [h3.cell_to_parent(index, n)]
        assert set(cells.key) == {h3.str_to_int(key) for index in HEXAGONS for key in relatives(index, resolution)}


def test_a_large_hexagon_is_spread_by_area_and_cut_at_the_region(cells_in, caplog):
    index = h3.latlng_to_cell(50, 10, 1)
    lat, lon = h3.cell_to_latlng(index)
    cells = cells_in(by_hexagon({index: 1e6}), (lat - 0.5, lat + 0.5, lon - 0.5, lon + 0.5))
    box_km2 = h3.great_circle_distance((lat, lon - 0.5), (lat, lon + 0.5)) * 111.2
    assert len(cells) == 16 and cells.people.sum() == approx(1e6 * box_km2 / h3.cell_area(index), rel=0.05)
    assert "of 1,000,000 people lie outside" in caplog.text


def test_spellings_of_an_index(cells_in, tmp_path):
    clean = cells_in(by_hexagon(HEXAGONS)).people.tolist()
    for spell in (str.upper, h3.str_to_int, "0x{}".format):
        assert cells_in(by_hexagon(HEXAGONS, spell)).people.tolist() == clean
    columns = {"hex": pa.array(map(h3.str_to_int, HEXAGONS), pa.uint64()), "n": list(HEXAGONS.values())}
    pq.write_table(pa.table(columns | {"geometry": [b"\xff", b"\xff"]}), tmp_path / "t.parquet")
    assert cells_of(tmp_path / "t.parquet").people.tolist() == clean
    with pytest.raises(InputError, match=r'line 2: cell "5\.99537E\+17" is not an H3 index'):
        cells_in("h3,people\n5.99537E+17,5\n")


def test_a_repeated_hexagon_draws_a_warning(cells_in, caplog):
    cells_in(by_hexagon(HEXAGONS) + f"{next(iter(HEXAGONS))},1\n")
    assert "1 rows repeat" in caplog.text
