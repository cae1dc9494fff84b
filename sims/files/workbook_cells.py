"""A program that turns the workbook on its standard input into JSON: each sheet's rows, by its name.

It runs apart because calamine ends its whole process on some damaged files, and on a sheet too large for memory.
"""

import io
import json
import sys

LOCKED = 3
"""The exit code for a workbook with a password."""


def main() -> None:
    from python_calamine import CalamineWorkbook, PasswordError, SheetTypeEnum

    try:
        book = CalamineWorkbook.from_filelike(io.BytesIO(sys.stdin.buffer.read()))
    except PasswordError:
        sys.exit(LOCKED)
    names = [sheet.name for sheet in book.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
    sheets = {name: book.get_sheet_by_name(name).to_python(skip_empty_area=False) for name in names}
    sys.stdout.write(json.dumps(sheets, default=str))


if __name__ == "__main__":
    main()
