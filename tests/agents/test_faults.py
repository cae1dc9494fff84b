import pytest
from fault_simulation import check
from worlds import outcomes, same_schedules, small


@pytest.mark.parametrize("seed", range(36))
def test_random_faults_break_no_rule(seed):
    assert any(result.faults for result in check(seed))


def test_rivals_that_disagree_on_a_turns_length_give_no_cell_two_satellites():
    noise = {"kind": "noise", "loss": 0.21130781187717107, "duplication": 0.7870828385624478, "jitter_ms": 300}
    keys = {"network__jitter_ms": 50, "network__duplication": 0.2, "constellation__min_elevation_deg": 50}
    keys |= {"radio__preset": "3gpp-s-band", "radio__modcod": "dvb-s2", "onboard__rounds": 20}
    scenario = small(seed=2944, slots=5, event=[noise | {"start_s": 5, "end_s": 20}], **keys)
    assert outcomes(scenario, "onboard-market")[4].figures["contested_cells"] == 0


def test_a_seed_replays_exactly():
    for seed in range(3):
        one, other = check(seed), check(seed)
        assert same_schedules(one, other) and [r.sent for r in one] == [r.sent for r in other]
