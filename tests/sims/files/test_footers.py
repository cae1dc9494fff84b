"""Totals and notes are left out with a warning, and damaged rows are not."""

import csv
import io

import pyarrow.csv
import pyarrow.parquet as pq
import pytest
from fairbeam.sims.errors import InputError
from fairbeam.sims.files import table
from input_files import READERS, read
from population_files import xlsx

TOWNS = "town,lat,lon,people\nAsh,48.1,9.1,100\nElm,48.2,9.2,250\nOak,48.3,9.3,50\n"


def people(tmp_path, content):
    return sum(read(tmp_path, "points", content)["people"])


def as_workbook(text):
    return xlsx(
        {"s": [[int(cell) if cell.isdigit() else cell for cell in row] for row in csv.reader(io.StringIO(text))]}
    )


def as_parquet(text):
    content = io.BytesIO()
    pq.write_table(pyarrow.csv.read_csv(io.BytesIO(text.encode())), content)
    return content.getvalue()


@pytest.mark.parametrize("write", [str, as_workbook, as_parquet])
@pytest.mark.parametrize(
    "total", ["Total,,,400", "GRAND TOTAL:,48.2,9.2,400", "Sum,144.6,27.6,401", "Total East,,,400"]
)
def test_a_total_is_never_counted(write, total, tmp_path, caplog):
    assert people(tmp_path, write(f"{TOWNS}{total}\n")) == pytest.approx(400)
    assert f'"{total.partition(",")[0]}" is taken as a total' in caplog.text


@pytest.mark.parametrize("write", [str, as_workbook])
@pytest.mark.parametrize(
    "below",
    ["Source: the parish, 2021", "Total,-,-,400\n\n* Estimated,,,\nProvisional", "All figures are rounded to tens."],
)
def test_notes_are_left_out(write, below, tmp_path, caplog):
    assert people(tmp_path, write(f"{TOWNS}{below}\n")) == pytest.approx(400)
    assert " 5: " in caplog.text and "left out" in caplog.text


@pytest.mark.parametrize(
    "below",
    [
        "Yew,,,400", "Yew", "Yew,,,", "Yew,48.4", ",,,400", "* Yew,,,2000", "#REF!", "Total,,9.4,999",
        "Total,48.2,9.2,999", "Total Hill,,,5", "Note: a gap\nYew,48.4,9.4,5", "Total,,,400\nYew,,,5",
        ",144.6,27.6,400", "Note: people in thousands",
    ],
)  # fmt: skip
def test_a_damaged_row_is_refused(below, tmp_path):
    with pytest.raises(InputError, match=r"line [56]"):
        people(tmp_path, f"{TOWNS}{below}\n")


def test_the_word_alone_does_not_make_a_total(tmp_path, caplog):
    assert people(tmp_path, TOWNS + "Total Hill,48.4,9.4,70\nSum,48.4,9.4,30\n") == pytest.approx(500)
    assert people(tmp_path, "sex,lat,lon,people\nTotal,48,9,5\nTotal,48,9,5\nTotal,48,9,10\n") == pytest.approx(20)
    assert read(tmp_path, "gateways", TOWNS + "Total,1,2,3\n")["name"][-1] == "Total" and "left out" not in caplog.text


def test_subtotals_are_left_out(tmp_path):
    text = TOWNS + "Subtotal,48,9,400\nYew,48,9,7\nFir,48,9,3\nSubtotal,,,10\nTotal,48,9,410\n"
    assert people(tmp_path, text) == pytest.approx(410)


@pytest.mark.parametrize("size", range(40, 60, 3))
def test_a_total_in_a_later_piece_is_not_counted(size, tmp_path, monkeypatch):
    monkeypatch.setattr(table, "PIECE_BYTES", size)
    assert people(tmp_path, TOWNS + "Total,,,400\nSource: the parish\n") == pytest.approx(400)
    with pytest.raises(InputError, match="line 5"):
        people(tmp_path, TOWNS + "Total,48,9,400\n")


@pytest.mark.parametrize(
    ("name", "total"),
    [("demand", "Total,,,2500"), ("links", "Total,,22.5,4e8,"), ("gateways", "Total,,,9"), ("csv", "Total: 3")],
)
def test_every_reader_leaves_them_out(name, total, tmp_path):
    clean = READERS[name][0]
    assert read(tmp_path, name, f"{clean}{total}\nNote: invented\n") == read(tmp_path, name, clean)
