"""A folder whose older slots have lost their bulky tables, against the same run kept whole."""

import json
import logging
import shutil
from pathlib import Path

import fairbeam
import pytest
from fairbeam.orchestrator.results.verify.slots import find_flaws
from fairbeam.orchestrator.service.disk_use import forecast
from fairbeam.orchestrator.store import writer
from fairbeam.orchestrator.store.retention import Retention
from fairbeam.orchestrator.store.tables import BY_SLOT
from fairbeam.sims.building import build_world
from fairbeam.sims.errors import InputError
from run_folders import rows_of
from services import serving
from worlds import outcomes, small

FACTS = {"policy": "ground-market", "compared": ["ground-market"], "served": True}


@pytest.fixture(scope="module")
def pruned(tmp_path_factory):
    """Ten slots, of which three are kept, and a reader that opened it after two. Plans come two slots late."""
    keys = {"ground__horizon_slots": 3, "network__ground_latency_ms": 15_000, "backhaul__feeder_gbps": 1}
    scenario, folder = small(slots=13, handover_cost=0.2, **keys), tmp_path_factory.mktemp("pruned")
    with pytest.MonkeyPatch.context() as patch:
        for name, value in {"_FLUSH_S": 0, "_PART_BYTES": 0, "_SAVING_SHARE": 1}.items():
            patch.setattr(writer, name, value)
        own = writer.RunWriter(folder, build_world(scenario), FACTS, 0)
        retention = Retention(folder, own, scenario, hours=2.5 * scenario.slot_s / 3600)
        for outcome in outcomes(scenario, "ground-market")[:10]:
            own.add(outcome)
            own.save(lambda: {"judge": None})
            retention.prune()
            if outcome.slot == 1:
                early = fairbeam.open_run(folder)
                early.table("plans")
        return own.finish().path, early


def test_old_parts_are_deleted_and_never_read_as_empty(pruned, caplog):
    folder, early = pruned
    run = fairbeam.open_run(folder)
    assert run.kept_slots == range(7, 10) and len(run.table("slots")) == run.summary["slots"] == 10
    assert min(int(part.stem) for part in (folder / "schedule.parquet").iterdir()) == 3
    for reader, name in ((run, "schedule"), (run, "demand"), (early, "schedule"), (early, "plans")):
        with pytest.raises(InputError, match=r"slot 0 is gone.*Use slot 7"):
            reader.table(name, 0)
    assert set(run.table("schedule")["slot"].to_pylist()) == {7, 8, 9} and "starts at slot 7" in caplog.text


def test_each_command_says_what_is_gone(pruned, cli):
    shutil.copytree(pruned[0], "o")
    verified = cli("verify", "o")
    assert verified.code == 0 and "3 slots verified; the 7 before" in verified.out and "run_bound" in verified.out
    assert cli("report", "o").code == 0 and "before slot 7 only" in Path("o/report.html").read_text()
    assert cli("explain", "o", "--cell", "48.1,11.6", "--slot", 7).code == 0
    for words in (["explain", "--cell", "48.1,11.6"], ["export"], ["report"]):
        result = cli(*words, "o", "--slot", 6)
        assert result.code == 2 and "is gone" in result.err and "Use 7 to 9" in result.err
    assert "before slot 7" in cli("export", "o").err and Path("o/export/cells-7.geojson").exists()
    assert len(rows_of("o/export/slots.csv")) == 10 and rows_of("o/export/schedule.csv")[0]["slot"] == "7"


def test_verify_still_finds_damage(pruned, cli):
    shutil.copytree(pruned[0], "o")
    Path("o/plans.parquet/0000007.parquet").unlink()
    assert "slot 7: schedule.parquet" in cli("verify", "o").out
    record = json.loads(Path("o/run.json").read_text())
    for kept_from, message in ((0, "slot 0 is missing"), (10, "only 10 slots"), ("7", "damaged")):
        Path("o/run.json").write_text(json.dumps(record | {"kept_from": kept_from}))
        result = cli("verify", "o")
        assert result.code and message in result.out + result.err


@pytest.mark.parametrize("hours", ["0", "-1", "nan"])
def test_a_bad_limit_is_refused_before_anything_is_made(hours, quick):
    result = quick("serve", "--out", "o", "--keep-hours", hours)
    assert result.code == 2 and "--keep-hours" in result.err and not Path("o").exists()


@pytest.mark.parametrize(
    ("free", "hours", "level", "words"),
    [
        (864e9, None, logging.INFO, "8.6 GB a day. The 864 GB that are free last 100 days"),
        (4.32e9, None, logging.WARNING, "last 12.0 hours. --keep-hours limits it"),
        (4.32e9, 1, logging.INFO, "up to 432 MB, and then by 8.6 MB a day"),
        (864e9, 2400, logging.WARNING, "too little for --keep-hours 2400"),
    ],
)
def test_the_forecast_of_a_megabyte_each_ten_seconds(free, hours, level, words):
    said = forecast(dict.fromkeys(BY_SLOT, 0) | {"beams": 999_000, "slots": 1000}, free, small(slot_s=10), hours)
    assert said[0] == level and words in said[1]


@pytest.mark.slow
@pytest.mark.live
def test_a_service_prunes_and_goes_on_even_without_its_checkpoint(tmp_path):
    folder, words = tmp_path / "live", ["--runtime", "local"]
    with serving(folder, *words, "--keep-hours", 0.0005) as service:
        service.reach(5)
        assert service.client.stop()["kept_from"] > 0 and "The folder grows by about" in service.said()
    before = fairbeam.open_run(folder)
    (folder / "checkpoint.bin").unlink()
    with serving(folder, *words, "--slots", before.finished_slots + 2, flags=()) as service:
        assert service.process.wait(60) == 0
    assert ("have no run_utility" in service.said()) == (before.summary["run_utility"] is not None)
    run = fairbeam.open_run(folder)
    assert run.kept_from > before.kept_from and run.summary["run_utility"] is None and list(find_flaws(run)) == []
