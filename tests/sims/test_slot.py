import numpy as np
import pytest
from worlds import problem_of


@pytest.mark.parametrize("share", [0, 0.01, 0.5, 0.98, 1])
def test_the_links_of_some_cells_are_the_same_whether_copied_in_runs_or_one_by_one(share):
    rng = np.random.default_rng(0)
    links = problem_of(rng.random((500, 40)) * (rng.random((500, 40)) < 0.5), np.ones(500), 1, 1).links
    chosen = rng.random(500) < share
    ours, plain = links.of_cells(np.flatnonzero(chosen)), links.where(chosen[links.cell])
    for name in ("cells", "satellites", "start", "satellite", "rate_bps"):
        assert np.array_equal(getattr(ours, name), getattr(plain, name))
