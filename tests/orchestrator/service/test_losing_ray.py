"""A service that loses all its actors, its raylet or its GCS says so within two slots, and its folder goes on."""

import re
import time

import fairbeam
import psutil
import pytest
from fairbeam.orchestrator.results.verify.slots import find_flaws
from services import serving

pytestmark = [pytest.mark.slow, pytest.mark.live]


def none_missed(figures):
    return figures["missed_plans"] == 0


def test_frozen_actors_show_in_the_log_and_in_readiness_but_not_in_health(tmp_path):
    with serving(tmp_path / "live", "--policy", "onboard", slot_s=2) as service:
        before = service.until(none_missed).slot
        actors = [psutil.Process(own["pid"]) for own in service.client.status()["agents"]]
        assert service.http("/readyz")[0] == 200
        try:
            for actor in actors:
                actor.suspend()
            service.reach(before + 2)
            status, reason = service.http("/readyz")
            assert (status, service.http("/healthz")[0]) == (503, 200) and "did not answer" in reason
            assert re.search(r"(?m)^\d{4}-\d\d-\d\dT[\d:]{8}Z warning: Slot \d+: no word from sat", service.said())
        finally:
            for actor in actors:
                actor.resume()
        service.until(none_missed, before + 3)
        assert service.http("/readyz")[0] == 200
        assert "answered again" in service.said() and "in time again" in service.said()
    assert list(find_flaws(fairbeam.open_run(tmp_path / "live"))) == []


@pytest.mark.parametrize(("part", "named"), [("raylet", "raylet"), ("gcs_server", "GCS")])
def test_a_dead_part_of_ray_ends_the_service_with_a_message_and_a_whole_folder(part, named, tmp_path):
    folder = tmp_path / "live"
    with serving(folder, "--policy", "onboard", "--set", "cluster.max_actors=2", slot_s=2) as service:
        service.until(none_missed)
        driver, family = psutil.Process(service.process.pid), service.family()
        (victim,) = (member for member in family if member.name() == part)
        scratch = re.search(r"/[^\s=]*/fairbeam-\w+", " ".join(victim.cmdline()))[0]
        driver.suspend()  # so that the slot of the death is known
        victim.kill()
        while victim.status() != psutil.STATUS_ZOMBIE or victim.num_threads() > 1:
            time.sleep(0.01)
        before = fairbeam.open_run(folder).finished_slots
        driver.resume()
        assert service.process.wait(45) == 1
        assert re.search(f"Ray is lost: .*{named}.* is whole", service.said())
        assert not psutil.wait_procs(family, 60)[1]
    run = fairbeam.open_run(folder)
    assert run.complete and before <= run.finished_slots <= before + 2 and list(find_flaws(run)) == []
    assert not (folder / "service.json").exists() and not (tmp_path / scratch).exists()
    with serving(folder, "--runtime", "local", flags=()) as service:
        service.reach(run.finished_slots)
    assert list(find_flaws(fairbeam.open_run(folder))) == []
