"""Files with several element sets for one satellite."""

from datetime import UTC, datetime

import pytest
from fairbeam.sims.errors import InputError
from fairbeam.sims.files import elements
from fairbeam.sims.scenario.keys import Constellation
from fairbeam.sims.sky.fleet import build_fleet
from input_files import FORMATS, record

HISTORY = [
    record(1, EPOCH="2026-05-11T00:00:00.000000", INCLINATION=20, MEAN_MOTION=15.0),
    record(1, EPOCH="2026-05-01T00:00:00.000000", INCLINATION=10, MEAN_MOTION=15.6),
    record(1, EPOCH="2026-05-21T00:00:00.000000", INCLINATION=30, MEAN_MOTION=15.0),
]


def inclinations(tmp_path, text, day, **filters):
    (tmp_path / "fleet").write_text(text)
    start = day and datetime(2026, 5, day, tzinfo=UTC)
    return build_fleet(Constellation(file=str(tmp_path / "fleet"), **filters), start)[0].inclination_deg.tolist()


@pytest.mark.parametrize("name", FORMATS)
@pytest.mark.parametrize(("day", "expected"), [(2, 10), (6, 20), (9, 20), (13, 20), (28, 30), (None, 30)])
def test_the_set_nearest_the_start_is_taken(name, day, expected, tmp_path):
    assert inclinations(tmp_path, FORMATS[name](HISTORY), day) == [expected]


def test_a_filter_judges_the_set_that_is_taken(tmp_path):
    # 15.6 revolutions a day is at 387 km, and 15 at 567 km.
    with pytest.raises(InputError, match="filters leave no satellite"):
        inclinations(tmp_path, FORMATS["tle"](HISTORY), 2, min_altitude_km=500)


@pytest.mark.parametrize("name", FORMATS)
def test_the_limit_is_on_satellites_and_not_on_sets(name, tmp_path, monkeypatch):
    monkeypatch.setattr(elements, "MAX_SATELLITES", 1)
    assert inclinations(tmp_path, FORMATS[name](HISTORY), 2) == [10]
    with pytest.raises(InputError, match="limit of 1 satellites"):
        inclinations(tmp_path, FORMATS[name]([*HISTORY, record(2)]), 2)
