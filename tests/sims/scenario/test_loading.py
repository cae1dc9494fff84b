import json

import pytest
from fairbeam.sims.scenario.loading import BUILT_IN, check_scenario, load_scenario


@pytest.mark.parametrize("name", BUILT_IN)
def test_a_resolved_scenario_loads_to_itself(name):
    keys = load_scenario(name, {"cells.h3_resolution": 3, "start": "26 March 2026"}).resolved()
    assert check_scenario(json.loads(json.dumps(keys)), "run.json", {}).resolved() == keys


def test_overhead_is_the_default_for_the_papers_setting_only():
    overrides = ({}, {"region.north": 50}, {"constellation.preset": "oneweb"})
    assert [load_scenario("europe", keys).overhead_only for keys in overrides] == [True, False, False]
