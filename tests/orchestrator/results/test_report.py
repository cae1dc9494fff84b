from pathlib import Path

import pytest
from browsers import browser_page

pytestmark = pytest.mark.drawn

NAME = "</script><img src=x onerror=console.error(1)> $x^$"


@pytest.fixture
def browsing():
    with browser_page(offline=True) as both:
        yield both


def test_the_report_works_in_a_browser_with_no_network(quick, browsing):
    keys = [
        f"network.gateway=[{{name='{NAME}',lat_deg=48,lon_deg=11}}]",
        f"event=[{{kind='gateway',gateway='{NAME}',start_s=22}}]",
    ]
    assert quick("compare", "--out", "o", "--set", keys[0], "--set", keys[1]).code == 0
    (page, problems), requests = browsing, []
    page.on("request", lambda request: requests.append(request.url))
    page.goto(Path("o/report.html").absolute().as_uri())

    def maps(state):
        page.locator(f"#maps[data-drawn='{state}']").wait_for()
        return page.locator("canvas").evaluate_all("all => all.map(canvas => canvas.toDataURL())")

    first = maps("throughput 0")
    painted = "c => c.getContext('2d').getImageData(0, 0, c.width, c.height).data"
    painted += ".filter((v, n) => n % 4 == 3 && v).length / c.width / c.height"
    assert len(set(first)) == 5 and all(canvas.evaluate(painted) > 0.7 for canvas in page.locator("canvas").all())
    page.locator("canvas").first.hover(position={"x": 150, "y": 150})
    assert all(word in page.inner_text("#tip") for word in ("users", "kbit/s", "onboard-market", "satellite"))
    page.locator("#slot").press("End")
    seen = [first, maps("throughput 3")]
    for layer in ("satellite", "handover", "difference"):
        page.select_option("#layer", layer)
        seen.append(maps(f"{layer} 3"))
    assert all(len({drawn[n] for drawn in seen}) == 5 for n in range(4))
    assert page.locator("img").evaluate_all("all => all.map(image => image.naturalWidth > 0)") == [True] * 3
    assert page.locator("td", has_text=NAME).count() == 1
    assert problems == [] and [url for url in requests if not url.startswith(("file:", "data:", "blob:"))] == []


def test_report_rebuilds_from_run_folders_and_saves_figures(quick, cli):
    for folder in ("a$^$", "b"):
        quick("run", "--out", folder, "--slots", 2)
    assert cli("report", "a$^$", "b", "--out", "both.html", "--figures", "png", "--figures", "pdf").code == 0
    assert "ground-market (a$^$)" in Path("both.html").read_text()
    for kind, mark in (("png", b"\x89PNG"), ("pdf", b"%PDF")):
        assert [path.read_bytes()[:4] for path in Path().glob(f"both-*.{kind}")] == [mark] * 4
    Path("mine.html").write_text("mine")
    assert cli("report", "b", "--out", "mine.html").code == 2 and Path("mine.html").read_text() == "mine"
