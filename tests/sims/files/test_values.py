from datetime import UTC, datetime

import pytest
from fairbeam.sims.files.table import read_table
from fairbeam.sims.files.values import parse_time


@pytest.mark.parametrize(
    ("rows", "expected"),
    [
        ("48,1;1.234", 1234), ("48.1;1.234", 1.234), ("48,123;1,234\n1;2,5", 1.234), ("48;1 234,5", 1234.5),
        ("48;1.234.567", 1234567), ("48;1,234.5", 1234.5), ("48.123;1'234", 1234), ("48;1,5E+03", 1500),
    ],
)  # fmt: skip
def test_the_rest_of_the_file_settles_a_numbers_meaning(rows, expected, tmp_path):
    (tmp_path / "t").write_text(f"lat;users\n{rows}\n")
    table = read_table(tmp_path / "t", {"lat": (), "users": ()}, {})
    assert table.numbers("users", 0)[0] == expected and int(table.numbers("lat", -90, 90)[0]) == 48


@pytest.mark.parametrize(
    "text",
    [
        "2026-03-26T14:05:00", "2026-03-26 14:05", "2026-085T14:05:00.000Z", "2026/3/26 16:05:00+02:00",
        "26.03.2026 14:05", "26/03/2026 14:05:00", "3/26/2026 2:05 PM", "26 Mar 2026 14:05 UTC",
        "Thursday, March 26th, 2026 14:05", "20260326T140500Z", "26-Mar-2026 14:05:00,0",
    ],
)  # fmt: skip
def test_spellings_of_a_date(text):
    assert parse_time(text) == datetime(2026, 3, 26, 14, 5, tzinfo=UTC)
