"""The live page, in headless Chromium."""

import math

import fairbeam
import pytest
from boards import served_board
from browsers import browser_page
from fairbeam.orchestrator.engine.figures import FOOTNOTE
from services import serving

pytestmark = [pytest.mark.slow, pytest.mark.live]

MAP = "document.querySelector('#maps figure canvas').toDataURL()"
SKY = "document.getElementById('sky').toDataURL()"
LINES = """[...document.querySelectorAll('#charts b')].map((value) => {
  const text = document.createRange();
  text.selectNodeContents(value);
  return text.getClientRects().length;
})"""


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


def test_the_page_says_why_the_service_is_not_ready_though_no_slot_comes():
    with served_board(slot_s=100) as (board, address, token), browser_page() as (page, trouble):
        board.open()
        board.agents_trouble = "<b>nobody</b> answered"
        page.goto(f"http://{address}/?token={token}")
        page.locator("#unready").wait_for()
        assert page.inner_text("#unready") == "Not ready: <b>nobody</b> answered."
        board.agents_trouble = None
        page.locator("#unready").wait_for(state="hidden")
        assert trouble == []


def test_after_a_restart_a_phone_shows_the_old_slots_whole_numbers_and_every_serving_satellite(tmp_path):
    words = ["--runtime", "local", "--policy", "random"]  # it uses every satellite in view, so always one in the west
    with serving(tmp_path / "live", *words) as service:
        service.reach(1)
    with (
        serving(tmp_path / "live", *words) as service,
        browser_page(viewport={"width": 320, "height": 640}) as (page, trouble),
    ):
        page.goto(service.client.page)
        page.wait_for_selector("#maps[data-drawn]")
        page.wait_for_function("() => shown[0].server.some((n) => n >= 0)")
        service.process.kill()
        charted = page.evaluate("figures.map((own) => [own.slot, own.jain])")
        lines = page.evaluate(LINES)
        assert lines == [1] * 6 and page.evaluate("document.documentElement.scrollWidth") == 320
        frame, satellites = page.evaluate("data.frame"), page.evaluate("current.satellites")
        servers = page.evaluate("[...new Set(shown[0].server)].filter((n) => n >= 0)")
        marks = {mark["id"]: mark for mark in page.evaluate("placeSatellites(current.satellites, current.middles)")}
        width, height = page.evaluate("[WIDTH, HEIGHT]")
        assert [line for line in trouble if "net::" not in line] == []
    stored = fairbeam.open_run(tmp_path / "live").table("slots").to_pylist()
    assert len(charted) > 2 and charted == [[row["slot"], row["jain"]] for row in stored[: len(charted)]]
    # At 45 degrees of elevation, a satellite is within 10 degrees of longitude of its cells.
    assert all(frame["west"] - 10 < lon < frame["east"] + 10 for _, _, lon, *_ in satellites)
    serving_now = {satellites[n][0]: satellites[n][2] for n in servers}
    assert all(0 <= marks[name]["point"][0] <= width and 0 <= marks[name]["point"][1] <= height for name in serving_now)
    western = [name for name, lon in serving_now.items() if lon < frame["west"]]
    assert western and all(math.cos(marks[name]["heading"]) < 0 for name in western)
