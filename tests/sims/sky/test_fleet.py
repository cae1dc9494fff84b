import json
import re
from datetime import UTC, datetime, timedelta

import pytest
from fairbeam.sims.errors import InputError
from fairbeam.sims.scenario.presets import CONSTELLATIONS
from fairbeam.sims.sky.fleet import build_fleet, twins
from fairbeam.sims.sky.orbits import Orbits
from input_files import FLEET, FORMATS, TLE, record, satrec
from pytest import approx
from skyfield.api import EarthSatellite, load
from skyfield.framelib import itrs
from worlds import small

TS = load.timescale(builtin=True)


@pytest.mark.parametrize("name", [*FORMATS, "two lines"])
def test_positions_from_every_format_match_skyfield(name, tmp_path):
    text = FORMATS[name](FLEET) if name in FORMATS else re.sub("TÊTE.*\n", "", TLE)
    (tmp_path / "fleet").write_text(text)
    elements, start = build_fleet(small(constellation__file=tmp_path / "fleet").constellation, None)
    assert elements.satellite.tolist() == [7, 44714, 271_234] and start == datetime(2026, 3, 26, 9, 15, tzinfo=UTC)
    for ours, fields in zip(Orbits(elements, start).positions_m(86_400), FLEET, strict=True):
        theirs = EarthSatellite.from_satrec(satrec(fields), TS).at(TS.from_datetime(start + timedelta(days=1)))
        # A TLE's epoch is rounded to 0.86 ms, in which a satellite moves 6.6 m.
        assert ours == approx(theirs.frame_xyz(itrs).m, abs=0.5 if name in ("csv", "json", "xml", "kvn") else 7)


def test_unusable_satellites_are_left_out_and_counted(tmp_path, caplog):
    older = record(1, EPOCH="2026-03-20T00:00:00", INCLINATION=10)
    fleet = [
        older,
        record(1),
        record(799_999_999, MEAN_MOTION=13),
        record(3, MEAN_MOTION=16.6),
        record(4, MEAN_MOTION=40),
    ]
    (tmp_path / "fleet").write_text(json.dumps(fleet))

    def usable(start=None, **filters):
        keys = {f"constellation__{key}": value for key, value in filters.items()}
        return build_fleet(small(constellation__file=tmp_path / "fleet", **keys).constellation, start)[0]

    assert usable().satellite.tolist() == [1, 799_999_999] and usable().inclination_deg[0] == 53.0526
    assert "1 duplicate, 1 decayed, 1 implausible" in caplog.text and "days from" not in caplog.text
    usable(datetime(2026, 5, 1, tzinfo=UTC))
    assert "36 days from" in caplog.text
    assert usable(name="tête-79*").satellite.tolist() == usable(min_altitude_km=900).satellite.tolist() == [799_999_999]
    assert usable(max_altitude_km=900).satellite.tolist() == [1]
    with pytest.raises(InputError, match="filters leave no satellite"):
        usable(name="other")


@pytest.mark.parametrize("preset", CONSTELLATIONS)
def test_no_two_satellites_of_a_preset_fly_together(preset):
    elements, start = build_fleet(small(constellation__preset=preset).constellation, None)
    assert twins(elements, start).tolist() == []


@pytest.mark.parametrize(
    ("shells", "count"),
    [
        ([{}, {}], 12),
        ([{}, {"planes": 2, "satellites_per_plane": 5, "raan_deg": 120}], 1),
        ([{"inclination_deg": 0, "planes": 4}], 12),
        ([{}, {"raan_deg": 10}, {"altitude_km": 551}], 0),
    ],
)
def test_shells_that_coincide_draw_a_warning(shells, count, caplog):
    shell = {"altitude_km": 550, "inclination_deg": 53, "planes": 3, "satellites_per_plane": 4}
    build_fleet(small(constellation__shell=[shell | changes for changes in shells]).constellation, None)
    assert f": {count} of the satellites always share" in caplog.text if count else not caplog.text
