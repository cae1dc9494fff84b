"""The live page, in headless Chromium."""

import fairbeam
import pytest
from browsers import browser_page
from fairbeam.orchestrator.engine.figures import FOOTNOTE
from services import serving

pytestmark = pytest.mark.slow

MAP = "document.querySelector('#maps figure canvas').toDataURL()"
SKY = "document.getElementById('sky').toDataURL()"


def test_the_map_follows_the_slots_and_each_control_changes_the_run(tmp_path):
    with serving(tmp_path / "live", "--runtime", "local") as service, browser_page() as (page, trouble):
        fetched = set()
        page.on("request", lambda request: fetched.add(request.url.split("/")[2]) if "://" in request.url else None)
        page.goto(service.client.page)
        page.wait_for_selector("#maps[data-drawn]")
        map_before, sky_before = page.evaluate(MAP), page.evaluate(SKY)

        def press(button, answer):
            page.get_by_role("button", name=button, exact=True).first.click()
            said = page.locator("#said", has_text=answer)
            return int(said.inner_text().rstrip(".").split()[-1])

        page.locator("#maps figure canvas").click()
        victim = int(page.input_value("#victim"))
        failed = press("Fail satellite", "is down")
        page.fill("[name='network.ground_latency_ms']", "20")
        page.fill("[name='network.loss']", "0.01")
        press("Set", "network changes")
        surged = press("Add", "surge starts")
        dark = press("Fail controller", "controller is down")
        while int(page.get_attribute("#maps", "data-drawn").split()[1]) <= dark:
            assert service.process.poll() is None and page.locator("#trouble").is_hidden()
            page.wait_for_timeout(100)
        assert page.evaluate(MAP) != map_before and page.evaluate(SKY) != sky_before
        assert page.locator("#events li").count() == 2 and press("End", "is over") > dark
        page.fill("[name='radius_km']", "0")
        page.get_by_role("button", name="Add").click()
        assert "radius_km" in page.locator("#said.warning").inner_text()
        assert [line for line in trouble if "400" not in line] == [] and fetched == {service.info["http"]}
        keys = service.client.status()["keys"]
        service.process.kill()
        page.locator("#trouble", has_text="does not answer").wait_for()
    run = fairbeam.open_run(tmp_path / "live")
    slots = run.table("slots").to_pylist()
    assert (keys["network.ground_latency_ms"], keys["network.loss"]) == (20, 0.01)
    assert [row["target"] for row in run.table("faults", failed).to_pylist()][:1] == [str(victim)]
    assert victim in run.table("schedule")["satellite"].to_pylist() and victim not in run.schedule(failed).satellite
    assert slots[surged]["users"] > 2 * slots[0]["users"] and slots[dark]["missed_plans"] == slots[dark]["satellites"]


def test_the_page_and_the_terminal_mark_a_geometric_mean_that_leaves_users_out(tmp_path, cli):
    """With one frame in a slot, most cells get none."""
    words = ["--runtime", "local", "--policy", "onboard", "--set", "frame_ms=1000"]
    with serving(tmp_path / "live", *words) as service, browser_page() as (page, _):
        page.goto(service.client.page)
        page.locator("#charts b", has_text="*").wait_for()
        assert page.locator("#charts span", has_text="*").all_inner_texts() == [
            "Geometric mean over served users (kbit/s)*"
        ]
        assert page.locator("#footnote").is_visible() and page.inner_text("#footnote") == FOOTNOTE
        status, watched = cli("control", "live", "status"), cli("control", "live", "watch", "--slots", 2)
    assert status.out.count("*") == 2 and FOOTNOTE in status.out
    assert watched.out.count("* kbit/s") == 2 and watched.err.count(FOOTNOTE) == 1
