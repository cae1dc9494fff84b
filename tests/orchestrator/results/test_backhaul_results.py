from pathlib import Path

import fairbeam
import numpy as np
import pytest
from browsers import browser_page
from fairbeam.orchestrator.cli.jobs import show_runs
from fairbeam.orchestrator.results.conditions import scenario_notes
from fairbeam.orchestrator.results.explain.cell import explain
from fairbeam.orchestrator.results.export import export
from fairbeam.orchestrator.results.report.plots import plots_of
from fairbeam.orchestrator.results.report.radio_charts import sinr_figure
from pytest import approx
from run_folders import rows_of
from worlds import small

NAME = "=1+1</script><b>"
NEAR = {"name": NAME, "lat_deg": 48, "lon_deg": 11}
FAR = [{"name": f"far {n}", "lat_deg": 30 - n, "lon_deg": -100} for n in range(7)]
SITES = {"network__gateway": [NEAR, *FAR], "backhaul__gateway_gbps": 0.02}


def run_of(out, policy="least-loaded", **keys):
    return fairbeam.run(small(slots=1, **keys), policy, out=out, runtime="local")


@pytest.fixture(autouse=True)
def no_more_reports(monkeypatch):
    """Only that of `full` is looked at, and one takes longer than its run."""
    monkeypatch.setattr("fairbeam.orchestrator.results.report.page._write_report", lambda runs, path: None)


def served(run):
    return explain(run, int(run.schedule(0).cell[0]), 0)


@pytest.fixture(scope="module")
def full(tmp_path_factory):
    """Eight gateways, all full. Some cells have no user."""
    return run_of(tmp_path_factory.mktemp("full"), **SITES, demand__fixed=[{"cell": 50, "users": 0}])


def test_the_terminal_has_the_busiest_gateways_and_export_names_all(full, capsys, tmp_path):
    show_runs([full], Path("report.html"), None)
    out = capsys.readouterr().out
    assert out.count("0.02 (100%)") == 6 and NAME in out and "6 busiest of the 8" in out and "fewest hops" in out
    export(full, tmp_path, ["csv"], [])
    rows = rows_of(tmp_path / "gateway_loads.csv")
    assert [row["name"] for row in rows] == [f"'{NAME}", *(site["name"] for site in FAR)]
    assert [float(row["load_bps"]) for row in rows] == approx([2e7] * 8, rel=1e-4)
    assert rows_of(tmp_path / "bit_prices.csv")
    assert "Traffic lost to backhaul (Gbit/s)" in [panel.title for panel in plots_of([full])["timeline"].panels]


def test_the_report_maps_the_gateways_and_keys_empty_cells(full):
    with browser_page(offline=True) as (page, problems):
        page.goto((full.path / "report.html").as_uri())
        page.locator("#maps[data-drawn]").wait_for()
        assert "1 slot of" in page.inner_text("body") and page.locator("details td", has_text="(100%)").count() == 8
        own, users = page.locator(".key").all_inner_texts()
        assert "Beyond the edge: 7 gateways with 0.14 Gbit/s" in own and "no user" in own and "no user" in users
        pixel = "([n, at]) => [...panels[n].canvas.getContext('2d').getImageData(at % WIDTH, at / WIDTH, 1, 1).data]"
        disc = page.evaluate("Math.round(y(48)) * WIDTH + Math.round(x(11)) - 5")
        empty = page.evaluate("cellAt.indexOf(50) + 10 * WIDTH + 10")
        assert page.evaluate(pixel, [0, disc]) == [0xD6, 0, 0x6F, 255]
        assert page.evaluate(pixel, [1, empty]) == [0xDD, 0xE5, 0xEE, 255]
        page.locator("canvas").first.hover()
        assert f"Gateway {NAME}: 0.02 Gbit/s (100%)" in page.inner_text("#tip") and problems == []


def test_explain_names_the_gateways_and_accounts_for_the_rate(full):
    answer = served(full)
    backhaul, radio_bps = answer["backhaul"], answer["link_budget"]["rate_bps"]
    assert (backhaul["limit"], backhaul["gateways"][0], len(backhaul["gateways"])) == ("gateway", NAME, 8)
    assert {*backhaul["shared_with"], answer["served_by"]} == set(full.schedule(0).satellite.tolist())
    held_bps = radio_bps * answer["frames"] / full.scenario.rules.frames
    assert answer["throughput_bps"] * answer["users"] == approx(held_bps * backhaul["delivered_share"])
    assert f'limited by the gateways "{NAME}"' in answer["reason"] and "nterference" not in answer["reason"]


@pytest.mark.parametrize(
    ("keys", "limit", "words"),
    [
        ({"backhaul__feeder_gbps": 0.01, "backhaul__laser_gbps": 0}, "feeders", "shared with no other satellite"),
        ({"backhaul__laser_gbps": 0.001, "network__gateway": FAR}, "lasers", "the lasers that lead to it"),
        ({"backhaul__laser_gbps": 100}, None, "Backhaul does not bind"),
        ({"backhaul__laser_gbps": 100, "event": [{"kind": "gateway", "start_s": 5}]}, None, "It delivered 50% of"),
    ],
)
def test_explain_names_the_limit(keys, limit, words, tmp_path):
    answer = served(run_of(tmp_path, **keys))
    assert answer["backhaul"]["limit"] == limit and words in answer["reason"]
    assert ("A fault" in answer["reason"]) == ("event" in keys)


def test_offers_pay_for_their_bits(full):
    # Frames are to spare, and the most of U log(y) - p y is at y = U / p.
    answer = explain(full, int(full.users(0).argmax()), 0)
    for row in answer["satellites"]:
        wanted_bps = answer["users"] / row["bit_price"]
        assert row["frames_at_price"] == approx(wanted_bps / row["rate_bps"] * full.scenario.rules.frames, abs=1)


@pytest.mark.parametrize("fault", [False, True])
def test_a_satellite_with_no_path_is_given_that_reason(fault, tmp_path):
    keys = {"event": [{"kind": "gateway", "start_s": 0}]} if fault else {"network__min_elevation_deg": 60}
    run = run_of(tmp_path, backhaul__laser_gbps=0, network__gateway=[NEAR], **keys)
    answers = [explain(run, cell, 0) for cell in (0, 11, 84, 95)]
    reasons = {row["reason"] for answer in answers for row in answer["without_link"]}
    assert ("a fault leaves it" if fault else "it has") + " no path to a gateway" in reasons
    assert all(row["plan"] != "failed" for answer in answers for row in answer["satellites"])
    assert not fault or all("has no path to a gateway" in answer["reason"] for answer in answers)


def test_the_map_of_sinr_is_the_radios(tmp_path):
    runs = [run_of(tmp_path / str(len(keys)), radio__interference=True, frame_ms=250, **keys) for keys in ({}, SITES)]
    free, thinned = (ax.collections[0].get_array() for ax in sinr_figure(runs, 0).axes[:2])
    assert np.allclose(free, thinned) and runs[1].summary["mean_bps"] < runs[0].summary["mean_bps"] / 2


def test_the_limits_are_said_beside_a_result():
    def said(*every):
        return [note for note in scenario_notes(small(**keys) for keys in every) if "Backhaul" in note]

    assert len(said({})) == 1 and "not counted (backhaul.feeder_gbps" in said({})[0]
    assert said({"backhaul__feeder_gbps": 20.8, "backhaul__laser_gbps": 0}) == [
        "Backhaul: 20.8 Gbit/s for a satellite's feeders; no limit for a gateway (backhaul.gateway_gbps is unset); "
        "no traffic on lasers (a bent pipe)."
    ]
    off, on = said({}, *({"backhaul__laser_gbps": gbps} for gbps in (1, 2, 4)))
    assert "in some runs" in off and "1 to 4 Gbit/s for a laser" in on
