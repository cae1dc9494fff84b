"""The service on a real Ray: steered, with processes frozen and killed."""

import json
import signal
import stat

import fairbeam
import numpy as np
import psutil
import pytest
from fairbeam.orchestrator.results.verify.slots import find_flaws
from fairbeam.sims.world import Sky
from services import serving

pytestmark = [pytest.mark.slow, pytest.mark.live]


def process_of(service, agent):
    (pid,) = (own["pid"] for own in service.client.status()["agents"] if own["id"] == agent)
    (process,) = (member for member in service.family() if member.pid == pid)
    return process


def none_missed(figures):
    return figures["missed_plans"] == 0


def all_missed(figures):
    return figures["missed_plans"] == figures["satellites"]


def test_a_service_is_steered_loses_its_controller_is_killed_and_goes_on(cli, tmp_path):
    folder = tmp_path / "live"
    with serving(folder, "--policy", "ground-market") as service:
        assert stat.S_IMODE((folder / "service.json").stat().st_mode) == 0o600
        links = [
            link for own in (psutil.Process(service.process.pid), *service.family()) for link in own.net_connections()
        ]
        assert {link.laddr.ip for link in links} <= {"127.0.0.1", "::ffff:127.0.0.1", "::1"}
        service.until(none_missed)

        raised = json.loads(cli("control", folder, "set", "network.ground_latency_ms=900", "--json").out)["slot"]
        assert all_missed(service.reach(raised).figures)
        lowered = service.client.set({"network.ground_latency_ms": 0})
        service.until(none_missed, lowered)

        process_of(service, -1).kill()
        service.until(none_missed, service.until(all_missed).slot, within=100)

        assert "another fairbeam" in cli("serve", "--out", folder).err
        pending = service.client.set({"demand.factor": 3}, slot=service.client.status()["finished_slots"] + 5)
        service.process.kill()
        service.process.wait()
    cut = fairbeam.open_run(folder)
    assert not cut.complete and cut.finished_slots < pending and list(find_flaws(cut)) == []
    assert "no service answers" in cli("control", folder, "status").err

    with serving(folder, flags=()) as service:
        assert service.reach(pending).figures["users"] == 3 * cut.world.cells.users.sum()
        assert json.loads(cli("control", folder, "status", "--json").out)["finished_slots"] > pending
        assert cli("control", folder, "stop").code == 0 and not (folder / "service.json").exists()
        run = fairbeam.open_run(folder)
        assert service.process.wait(60) == 0
    assert run.complete and cli("verify", folder).code == 0 and (folder / "report.html").exists()
    missed = run.table("slots").to_pydict()
    assert missed["missed_plans"][raised:lowered] == missed["satellites"][raised:lowered]
    faults = {(row["cause"], row["kind"]): row["slot"] for row in run.table("faults").to_pylist()}
    assert ("crash", "controller") in faults and faults["interruption", "run"] == cut.finished_slots
    assert [(own["slot"], own["was"]) for own in run.record["interruptions"]] == [(cut.finished_slots, "cut off")]
    assert not any(
        service.info["token"].encode() in path.read_bytes() for path in tmp_path.rglob("*") if path.is_file()
    )


def test_a_frozen_satellite_holds_nobody_up_and_its_cells_go_to_others(tmp_path):
    keys = ["--set", "network.lead_s=4.5", "--set", "onboard.rounds=10"]
    with serving(tmp_path / "live", "--policy", "onboard-market", *keys, slot_s=5) as service:
        before = service.until(none_missed)
        name = int(np.bincount(before.schedule["satellite"]).argmax())
        victim = process_of(service, name)
        victim.suspend()
        try:
            service.reach(before.slot + 3)
        finally:
            victim.resume()
        service.until(none_missed, before.slot + 4, within=4)
        service.process.send_signal(signal.SIGTERM)
        assert service.process.wait(120) == 0
    run = fairbeam.open_run(tmp_path / "live")
    assert run.complete and list(find_flaws(run)) == []
    sky = Sky(run.world)
    for slot in range(before.slot + 1, before.slot + 4):
        assert [(row["cause"], row["target"]) for row in run.table("faults", slot).to_pylist()] == [
            ("silence", str(name))
        ]
        sources = {row["satellite"]: row["source"] for row in run.table("prices", slot).to_pylist()}
        assert sources.pop(name) == "crashed" and set(sources.values()) == {"onboard-market"}
        others = sky.links(slot).without([name]).cells
        assert np.isin(run.schedule(before.slot).cell[run.schedule(before.slot).satellite == name], others).any()
        assert slot == before.slot + 1 or run.schedule(slot).cell.tolist() == others.tolist()
