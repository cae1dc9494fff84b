import csv
import re

import pyarrow as pa
from fairbeam.orchestrator.store.csv_text import write_csv
from hypothesis import example, given
from hypothesis import strategies as st


@given(st.text('ab=+@;,\t\r\n" ', min_size=1, max_size=8))
@example("a\r=1+1")
@example("b;=1+1")
@example('b;"=1+1')
def test_no_cell_starts_a_formula_whatever_the_separator(tmp_path_factory, name):
    path = tmp_path_factory.mktemp("csv") / "t.csv"
    write_csv(path, ["one", "two"], [pa.table({"one": [name], "two": [name]})])
    for separator in ",;\t":
        with path.open(newline="") as file:
            rows = list(csv.reader(file, delimiter=separator))
        assert not any(re.match(r"\s*[=+@]", cell) for row in rows for cell in row)
        assert separator != "," or [cell.replace("'", "") for cell in rows[1]] == [name, name]
