"""A program that turns the workbook on its standard input into JSON: each sheet's name, number, state and rows.

It runs apart because calamine ends its whole process on some damaged files, and on a sheet too large for memory.
"""

import io
import json
import sys

LOCKED = 3
"""The exit code for a workbook with a password."""


def main() -> None:
    from python_calamine import CalamineError, CalamineWorkbook, PasswordError, SheetTypeEnum, SheetVisibleEnum

    try:
        book = CalamineWorkbook.from_filelike(io.BytesIO(sys.stdin.buffer.read()))
    except PasswordError:
        sys.exit(LOCKED)
    sheets = []
    for number, sheet in enumerate(book.sheets_metadata):
        if sheet.typ == SheetTypeEnum.WorkSheet:
            hidden = sheet.visible != SheetVisibleEnum.Visible
            try:
                rows = book.get_sheet_by_name(sheet.name).to_python(skip_empty_area=False)
            except CalamineError:
                if not hidden:
                    raise
            else:
                sheets.append({"name": sheet.name, "number": number, "hidden": hidden, "rows": rows})
    sys.stdout.write(json.dumps(sheets, default=str))


if __name__ == "__main__":
    main()
