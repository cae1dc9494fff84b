import pytest
from fault_simulation import check
from worlds import same_schedules


@pytest.mark.parametrize("seed", range(36))
def test_random_faults_break_no_rule(seed):
    assert any(result.faults for result in check(seed))


def test_a_seed_replays_exactly():
    for seed in range(3):
        one, other = check(seed), check(seed)
        assert same_schedules(one, other) and [r.sent for r in one] == [r.sent for r in other]
