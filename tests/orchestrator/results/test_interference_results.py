"""What is made from a run that counts interference."""

import json
import shutil
from pathlib import Path

import fairbeam
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from fairbeam.sims.world import Sky
from plain_radio import plain_interference
from run_folders import rows_of
from worlds import small


@pytest.fixture(scope="module")
def counted(tmp_path_factory):
    scenario = small(slots=2, radio__interference=True, radio__channels=2, radio__beams=6)
    return fairbeam.run(scenario, out=tmp_path_factory.mktemp("counted"), runtime="local")


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda rows: rows[0].update(channel=1 - rows[0]["channel"]), "slot 0"),
        (lambda rows: [row.update(channel=0) for row in rows], "slot 0"),
        (lambda rows: rows.pop(), "does not give each cell the frames"),
        (lambda rows: rows.clear(), "lacks the beam plan"),
        (lambda rows: rows[0].update(beam=5), "not numbered in order"),
    ],
)
def test_verify_works_out_the_sinr_from_the_stored_beams(change, message, counted, cli):
    path = Path(shutil.copytree(counted.path, "copy"), "beams.parquet")
    assert cli("verify", "copy").code == 0
    table = pq.read_table(path)
    rows = table.to_pylist()
    change(rows)
    shutil.rmtree(path)
    pq.write_table(pa.Table.from_pylist(rows, table.schema), path)
    result = cli("verify", "copy")
    assert result.code == 1 and message in result.out


def test_export_gives_the_plan_that_was_judged(counted, cli):
    assert cli("export", counted.path, "--format", "beams", "--slot", 1, "--out", "e").code == 0
    exported = [{key: int(value) for key, value in row.items()} for row in rows_of("e/beams-1.csv")]
    assert exported == counted.table("beams", 1).to_pylist() and {row["channel"] for row in exported} == {0, 1}


def test_explain_names_the_worst_interferers(counted, cli):
    answer = json.loads(cli("explain", counted.path, "--cell", "48.14,11.58", "--slot", 1, "--json").out)
    sky, rows, worst = Sky(counted.world), counted.table("beams", 1).to_pylist(), answer["interferers"][0]
    turns = [{(row["frame"], row["channel"]) for row in rows if row["cell"] == one["cell"]} for one in (answer, worst)]
    at_m, up = sky.positions_m(15)[[answer["served_by"], worst["satellite"]]], sky.airspace(1, sky.links(1)).up
    leak = plain_interference(at_m, up[[answer["cell"], worst["cell"]]], sky.antennas)[0]
    assert worst["inr_db"] == pytest.approx(10 * np.log10(leak * len(turns[0] & turns[1]) / len(turns[0])))
    shares = [row["share"] for row in answer["interferers"]]
    assert shares == sorted(shares, reverse=True) and answer["sinr_db"] < answer["snr_db"]
    assert "worst interferers" in cli("explain", counted.path, "--cell", "48.14,11.58").out


def test_the_table_and_the_report_say_whether_interference_is_counted(counted, quick, cli):
    off = quick("run", "--slots", 1, "--out", "off").out
    for text in (off, Path("off/report.html").read_text()):
        assert "Interference is not counted" in text and "Interference would leave" in text and "SINR" not in text
    page = (counted.path / "report.html").read_text()
    assert all(words in page for words in ("no gap is claimed", "SINR, median", "A map of SINR", "lit beams"))
    assert cli("report", counted.path, "--out", "r.html", "--figures", "png").code == 0
    assert Path("r-sinr.png").exists() and Path("r-beams.png").exists()
