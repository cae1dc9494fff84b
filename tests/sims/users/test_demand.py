import h3
import numpy as np
from fairbeam.sims.building import build_world
from fairbeam.sims.scenario.loading import load_scenario
from fairbeam.sims.world import Sky
from locations import EXAMPLES
from pytest import approx
from worlds import column, outcomes, small


def test_demand_is_steady_unless_asked_and_then_follows_its_keys():
    def users(slot, **keys):
        sky = Sky(build_world(small(population__active_fraction=1, slot_s=3600, frame_ms=1000, **keys)))
        return sky.demand.users(slot) / sky.world.cells.users

    orbit = {
        "constellation__shell": [{"altitude_km": 20000, "inclination_deg": 55, "planes": 6, "satellites_per_plane": 6}]
    }
    assert (users(5, **orbit) == 1).all()
    # At 11 degrees east, 20:00 by the sun is 19:16 UTC.
    assert users(19, **orbit, demand__daily_amplitude=0.5).mean() == approx(1.5, abs=0.01)
    assert users(7, **orbit, demand__daily_amplitude=0.5).mean() == approx(0.5, abs=0.01)
    drift = {"demand__drift": 0.05, **orbit}
    assert np.log(users(4, **drift) / users(3, **drift)).std() == approx(0.05, rel=0.2)
    assert not np.array_equal(users(3, **drift), users(3, **drift, seed=1))
    surge = {"lat_deg": 48.25, "lon_deg": 11.75, "radius_km": 40, "factor": 3, "start_s": 3600, "end_s": 7200}
    assert [(users(slot, **orbit, demand__surge=[surge]) == 3).sum() for slot in range(3)] == [0, 3, 0]


def test_a_demand_table_replaces_the_baseline_by_position_or_id(tmp_path):
    alone = {"region.neighbours_km": 0, "radio.interference": False, "slots": 4}
    world = build_world(load_scenario(EXAMPLES / "country.toml", alone))
    hexagon = h3.latlng_to_cell(49.61, 6.13, 6)
    cell = world.cells.key.tolist().index(h3.str_to_int(hexagon))
    for place, columns in (("49.61,6.13", "lat,lon"), (hexagon, "h3"), (cell, "cell")):
        (tmp_path / "d.csv").write_text(f"slot,{columns},users\n1,{place},5000\n2,{place},0\n")
        results = outcomes(
            load_scenario(EXAMPLES / "country.toml", alone | {"demand.file": tmp_path / "d.csv"}), "ground-market"
        )
        assert [result.reception.users[cell] for result in results] == [
            world.cells.users[cell],
            5000,
            0,
            world.cells.users[cell],
        ]
        assert column(results, "unserved_cells").sum() == 0
