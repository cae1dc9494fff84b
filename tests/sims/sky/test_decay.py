from datetime import UTC, datetime, timedelta

import numpy as np
import pytest
from fairbeam.sims.scenario.keys import Constellation
from fairbeam.sims.sky.fleet import build_fleet
from fairbeam.sims.sky.orbits import Orbits
from input_files import record, satrec
from shape_files import written

EPOCH = datetime(2026, 1, 1, tzinfo=UTC)
DAY_S = 86_400


def falling(**changes):
    return record(1, EPOCH="2026-01-01T00:00:00.0", **{"MEAN_MOTION": 15.9, "BSTAR": 0.005} | changes)


def fleet(tmp_path, fields, days=0, run_s=0):
    path = written(tmp_path / "fleet", [fields, record(2, EPOCH=fields["EPOCH"], BSTAR=0)])
    return build_fleet(Constellation(file=str(path)), EPOCH + timedelta(days=days), run_s)[0]


def days_in_orbit_by_sgp4(fields):
    days = np.arange(0, 400, 0.02)
    satellite = satrec(fields)
    errors, position_km, _ = satellite.sgp4_array(np.full(len(days), satellite.jdsatepoch), days)
    height_km = np.linalg.norm(position_km, axis=1) - 6378
    return days, (errors == 0) & (height_km > 100) & (height_km < 900)


@pytest.mark.parametrize("changes", [{}, {"BSTAR": 0.05, "MEAN_MOTION": 15.5}, {"BSTAR": 0.002, "ECCENTRICITY": 0.005}])
def test_a_fallen_satellite_never_comes_back(changes, tmp_path):
    fields = falling(**changes)
    days, up = days_in_orbit_by_sgp4(fields)
    fall = int(np.argmin(up))
    comebacks = days[fall:][up[fall:]]
    assert len(comebacks)
    orbits = Orbits(fleet(tmp_path, fields), EPOCH)
    for day in (*comebacks[::-1], days[fall]):
        assert np.isnan(orbits.positions_m(day * DAY_S)[:, 0]).tolist() == [True, False]
    assert np.isfinite(orbits.positions_m(0.9 * days[fall] * DAY_S)).all()
    assert fleet(tmp_path, fields, float(comebacks[-1])).satellite.tolist() == [2]


def test_a_fall_during_the_run_is_announced(tmp_path, caplog):
    assert len(fleet(tmp_path, falling(), run_s=3600)) == 2 and not caplog.text
    assert len(fleet(tmp_path, falling(), run_s=38 * DAY_S)) == 2
    assert "1 of its satellites will fall during the run" in caplog.text
