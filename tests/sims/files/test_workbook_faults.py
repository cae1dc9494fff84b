"""Cells that hold an error or an uncalculated formula, and hidden sheets."""

import io
import zipfile

import pytest
import xlwt
from fairbeam.sims.errors import InputError
from fairbeam.sims.network.gateways import build_gateways
from fairbeam.sims.scenario.keys import Network
from input_files import read
from population_files import ods, xlsx, zipped

ROWS = [["lat", "lon", "people"], [48, 9, 5], [777, 777, 777]]
XLSX_CELL = "<c><v>777</v></c>"
ODS_CELL = '<table:table-cell office:value-type="float" office:value="777"><text:p>777</text:p></table:table-cell>'


def edited(content, old, new):
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        return zipped({name: archive.read(name).decode().replace(old, new) for name in archive.namelist()})


def old_workbook(fill):
    book, content = xlwt.Workbook(), io.BytesIO()
    book.add_sheet("first")
    sheet = book.add_sheet("s")
    for column in range(3):
        for row in range(2):
            sheet.write(row, column, ROWS[row][column])
        fill(sheet.row(2), column)
    book.save(content)
    return content.getvalue()


def ods_with(cell):
    return edited(
        ods({"first": [["a"], ["b"]], "s": ROWS}), ODS_CELL, f'<table:table-cell table:formula="of:=A1"{cell}'
    )


def xlsx_with(cell):
    return edited(xlsx({"first": [["a"]], "s": ROWS}), XLSX_CELL, cell)


ERROR, UNCALCULATED = '"#REF!" is a spreadsheet\'s error', "formula with no stored value"
SHOWN_ERROR = "><text:p>#REF!</text:p></table:table-cell>"


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (xlsx_with('<c t="e"><v>#REF!</v></c>'), ERROR),
        (xlsx_with("<c><f>A1</f><v/></c>"), UNCALCULATED),
        (
            edited(xlsx_with("<c><f>A1</f><v>0</v></c>"), "</sheets>", '</sheets><calcPr fullCalcOnLoad="1"/>'),
            UNCALCULATED,
        ),
        (
            ods_with(f' office:value-type="string" office:string-value="" calcext:value-type="error"{SHOWN_ERROR}'),
            ERROR,
        ),
        (ods_with(f' office:value-type="float" office:value="0"{SHOWN_ERROR}'), ERROR),
        (ods_with("/>"), UNCALCULATED),
        (old_workbook(lambda row, column: row.set_cell_error(column, "#REF!")), ERROR),
        (old_workbook(lambda row, column: row.write(column, xlwt.Formula("A2"))), UNCALCULATED),
    ],
    ids=range(8),
)
def test_a_row_of_faults_is_named(content, message, tmp_path):
    with pytest.raises(InputError, match=f'sheet "s", row 3: .*{message}'):
        read(tmp_path, "points", content)


def test_faults_that_change_nothing_are_no_refusal(tmp_path):
    rows = [["town", "lat", "lon", "people", "share"], ["Ash", 48, 9, 5, 777], ["Total", "", "", 777]]
    assert sum(read(tmp_path, "points", edited(xlsx({"s": rows}), XLSX_CELL, "<c><f>A1</f></c>"))["people"]) == 5
    assert sum(read(tmp_path, "points", xlsx_with('<c t="str"><f>""</f><v></v></c>'))["people"]) == 5


def test_a_hidden_sheet_yields_to_one_that_is_shown(tmp_path, caplog):
    book = xlsx({"old": [ROWS[0], [48, 9, 3]], "new": ROWS[:2]})
    assert sum(read(tmp_path, "points", edited(book, 'name="old"', 'name="old" state="hidden"'))["people"]) == 5
    assert 'not the hidden "old"' in caplog.text


def test_entities_are_not_expanded(tmp_path):
    book = edited(xlsx_with("<c><f>&a;</f></c>"), "<worksheet>", '<!DOCTYPE w [<!ENTITY a "b">]><worksheet>')
    with pytest.raises(InputError, match="unsound"):
        read(tmp_path, "points", book)


def test_an_error_in_a_row_that_the_filter_leaves_out_does_no_harm(tmp_path):
    rows = [["name", "lat", "lon", "status"], ["A", 77, 2, "planned"], ["B", 3, 4, "live"]]
    (path := tmp_path / "a.xlsx").write_bytes(edited(xlsx({"s": rows}), "<c><v>77</v></c>", '<c t="e"><v>#N/A</v></c>'))
    assert build_gateways(Network(gateway_file=str(path), gateway_filter=["status=live"])).name == ["B"]
    with pytest.raises(InputError, match="spreadsheet's error"):
        build_gateways(Network(gateway_file=str(path)))
