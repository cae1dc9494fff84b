"""Tables whose counts have a multiplier, or are densities."""

import math

import h3
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from fairbeam.sims.errors import InputError
from population_files import cells_of, xlsx
from pytest import approx


@pytest.fixture(params=["csv", "xlsx"])
def people_in(request, tmp_path):
    def read(text, name="t", **keys):
        rows = [line.split(",") for line in text.split("\n")]
        path = tmp_path / f"{name}.{request.param}"
        path.write_bytes(text.encode() if request.param == "csv" else xlsx({"a": rows}))
        return cells_of(path, **keys).people.sum()

    return read


@pytest.mark.parametrize(
    ("text", "people"),
    [
        ("lat,lon,Population (thousands),floors\n50,8,2.5,3", 2500),
        ("lat,lon,population ('000)\n50,8,2.5", 2500),
        ("lat,lon,pop\ndegrees_north,degrees_east,1000\n50,8,2.5", 2500),
        ("lat,lon,pop\n-,-,-\n50,8,2.5", 2.5),
        ("lat,lon,pop\n,,(millions)\n50,8,2.5", 2.5e6),
        ("lat,lon,OBS_VALUE,UNIT_MEASURE,UNIT_MULT\n50,8,2.5,PS,3\n51,8,7,PS,0", 2507),
        ("lat,lon,pop,pop_unit\n50,8,2.5,thousands\n51,8,1,million", 1_002_500),
        ("lat,lon,pop,multiplier\n50,8,2.5,1000", 2500),
        ("lat,lon,pop,unit\n50,8,5,100\n51,8,5,102", 10),
        ("lat,lon,density,population\n50,8,3,40", 40),
        ("lat,lon,pop_density,pop_2020\n50,8,3,40", 40),
        ("lat,lon,population (%),population\n50,8,3,40", 40),
        ("lat,lon,density,area_ha\n50,8,3,500", 15),
        ('{"made": 2020}\nlat,lon,pop\n50,8,3', 3),
    ],
)
def test_units_within_the_table(text, people, people_in):
    assert people_in(text) == approx(people)


@pytest.mark.parametrize(
    ("title", "people"),
    [
        ("Residents by town\n(in thousands)", 2500),
        ("Population in thousands; GDP in millions", 2500),
        ("Output in millions", 2.5),
        ("Towns of under 5 thousand people", 2.5),
    ],
)
def test_a_title_above_the_header(title, people, people_in):
    assert people_in(f"{title}\nlat,lon,pop,output\n50,8,2.5,1") == people


def test_a_named_column_keeps_its_unit(people_in):
    assert people_in("lat,lon,a,b (millions)\n50,8,1,2", population__column="b (millions)") == 2e6


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ("lat,lon,Population (%)\n50,8,2", "not a number of people"),
        ("lat,lon,pop,unit\n50,8,2,persons\n50,8,2,percent", "3: by the unit"),
        ("lat,lon,pop,multiplier\n50,8,2,3", "not a known multiplier"),
        ("lat,lon,pop,UNIT_MULT\n50,8,2,3\n50,8,2,", "is empty"),
        ("lat,lon,pop_millions,UNIT_MULT\n50,8,2,3", "different units"),
        ("lat,lon,density\n50,8,2", "no regular grid"),
        ("lat,lon,density\n50,8,2\n50.1,8.3,2\n50.4,8.1,2\n51,9,2", "no regular grid"),
    ],
)
def test_refusals(text, complaint, people_in):
    with pytest.raises(InputError, match=complaint):
        people_in(text)


@pytest.mark.parametrize("step", [1 / 120, 0.5])
@pytest.mark.parametrize(("name", "column"), [("abc_pd_2020", "Z"), ("t", "people per km2")])
def test_a_density_on_a_grid_with_gaps(name, column, step, people_in, caplog):
    points = [(8 + x * step, 48 + y * step) for x in (0, 1, 2, 7, 8) for y in range(6)]
    text = f"X,Y,{column}\n" + "\n".join(f"{x:.6f},{y:.6f},10" for x, y in points)
    people = sum(10 * (111.195 * step) ** 2 * math.cos(math.radians(y)) for _, y in points)
    assert people_in(text, name) == approx(people, rel=1e-3) and "read as a density" in caplog.text


def test_a_grid_is_found_across_pieces(tmp_path, monkeypatch):
    rows = "".join(f"{8 + x / 100:.2f},{50 + y / 100:.2f},1\n" for y in range(5) for x in range(100))
    (tmp_path / "t.csv").write_text("x,y,density\n" + rows)
    monkeypatch.setattr("fairbeam.sims.files.table.PIECE_BYTES", 600)
    assert cells_of(tmp_path / "t.csv").people.sum() == approx(500 * 1.11195**2 * 0.6425, rel=1e-3)


def test_a_density_by_hexagon(people_in):
    index = h3.latlng_to_cell(50, 8, 6)
    assert people_in(f"h3,density\n{index},10") == approx(10 * h3.cell_area(index))


def test_a_unit_in_the_metadata_of_parquet(tmp_path):
    schema = pa.schema([("lat", "f8"), ("lon", "f8"), pa.field("pop", "f8", metadata={"units": "thousands"})])
    pq.write_table(pa.table([[50.0], [8.0], [2.5]], schema=schema), tmp_path / "t.parquet")
    assert cells_of(tmp_path / "t.parquet").people.sum() == 2500
