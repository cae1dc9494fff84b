"""A figure is one row of the table, and a folder that is older than a figure still opens."""

import json
import shutil
import subprocess
import sys

from fairbeam.orchestrator.engine.figures import FIGURES
from locations import TESTS
from worlds import SMALL_FLAGS

WITH_A_NEW_ROW = """
from fairbeam.orchestrator.engine import figures
from fairbeam.orchestrator.cli import main

summaries = (figures.Summary("most_frames", max, label="Most frames"),)
most = lambda outcome: int(outcome.schedule.frames.max())
figures.FIGURES["most_frames"] = figures.Figure("most_frames", int, most, figures.Unit("frames"), summaries, since=2)
main()
"""


def test_a_new_row_is_stored_summed_up_and_verified_and_is_missing_from_an_older_folder(tmp_path):
    def command(*words):
        return subprocess.check_output([sys.executable, "-P", "-c", WITH_A_NEW_ROW, *words], cwd=tmp_path, text=True)

    summary = json.loads(command("run", "--runtime", "local", "--out", "both/new", "--json", *SMALL_FLAGS))
    assert summary["most_frames"] == 200
    shutil.copytree(TESTS / "format-1", tmp_path / "both/old")
    assert command("verify", "both").count("slots verified") == 2
    command("report", "both/old")
    assert "<td>Most frames</td><td>-</td>" in (tmp_path / "both/old/report.html").read_text()


def test_no_two_summaries_share_a_key():
    keys = [summary.key for figure in FIGURES.values() for summary in figure.summaries]
    assert len(set(keys)) == len(keys) and not {"policy", "slots", "complete"} & set(keys)
