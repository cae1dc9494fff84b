"""Whole runs on real population and orbit files."""

import pytest
from fairbeam.sims.scenario.loading import load_scenario
from pytest import approx
from worlds import column, outcomes

pytestmark = pytest.mark.slow


def test_europe_on_gpw(gpw):
    def run(policy, slots):
        return outcomes(load_scenario("europe", {"population.file": gpw, "slots": slots}), policy)

    # An independent program with a spherical Earth and circular orbits gave 73.0 kbit/s.
    assert column(run("onboard", 100), "mean_bps")[1:].mean() == approx(73.0e3, rel=0.05)
    assert column(run("ground", 10), "jain").min() > 0.9
    gaps = column(run("ground-market", 100), "gap")
    assert gaps.mean() < 1e-4 and gaps.max() < 5e-4
    on_board = run("onboard-market", 8)
    assert column(on_board, "gap")[1:].mean() < 1e-3 and column(on_board, "messages").max() <= 4000


@pytest.mark.parametrize("name", ["07_starlink.tle", "06_starlink.csv", "07_iridium-NEXT.tle"])
def test_real_fleets_run(name, real):
    results = outcomes(
        load_scenario("europe", {"constellation.file": real(f"celestrak_2026-{name}"), "slots": 2}), "ground-market"
    )
    assert column(results, "gap").max() < 0.002 and column(results, "missed_plans").sum() == 0


def test_oneweb_as_tle_and_as_json_agree(real):
    files = (real(f"celestrak_2026-03_oneweb.{kind}") for kind in ("tle", "json"))
    runs = (
        outcomes(load_scenario("europe", {"constellation.file": file, "slots": 5}), "ground-market") for file in files
    )
    tle, omm = (column(results, "mean_bps").mean() for results in runs)
    assert tle == approx(omm, rel=1e-3)
