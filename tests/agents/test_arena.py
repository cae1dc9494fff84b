"""Some seeds of `benchmarks/arena.py`. Every case is bounded, and not only their mean."""

import pytest
from arena_cases import draw, ground_share, onboard_share, play

pytestmark = pytest.mark.slow


# The last four: one wide beam over all cells, a few cells for each satellite, a sparse sky, and rivals over one city.
@pytest.mark.parametrize("seed", [0, 1, 2, 4, 5, 6, 8, 9, 10, 1127, 1068, 1010, 2059])
def test_the_markets_win(seed):
    scores = play(seed)
    assert not any(scores["ground-market"].unserved_cells + scores["onboard-market"].unserved_cells)
    assert ground_share(scores) > 0.98
    assert onboard_share(scores) > (0.9 if draw(seed)["radio.interference"] else 0.97)
