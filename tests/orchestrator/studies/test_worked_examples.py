import fairbeam
import pytest
from fairbeam.sims.scenario.loading import load_scenario
from locations import EXAMPLES
from worlds import POLICIES

pytestmark = pytest.mark.slow


@pytest.mark.parametrize(
    ("name", "low", "high"), [("country", 500, 800), ("pacific", 300, 1500), ("terminals", 1020, 1020)]
)
def test_the_worked_examples(name, low, high, tmp_path):
    smaller = {"slots": 2} | ({"region.neighbours_km": 200} if name == "country" else {})
    runs = fairbeam.compare(load_scenario(EXAMPLES / f"{name}.toml", smaller), out=tmp_path, runtime="local")
    cells = runs["ground-market"].world.cells
    assert list(runs) == list(POLICIES) and low <= cells.users.sum() <= high
    assert runs["ground-market"].summary["lowest_served_fraction"] == 1
    assert name != "pacific" or (cells.lon_deg.min() < -170 and cells.lon_deg.max() > 177)
