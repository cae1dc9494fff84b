"""What was released stays as it is. Additions pass.

released-surface.json is what public_surface.py read from release 0.1.0. It is written again at a release only, and
never to make this test pass.
"""

import json

import pytest
from locations import TESTS
from public_surface import Surface

RELEASED = json.loads((TESTS / "released-surface.json").read_text())


@pytest.fixture(scope="module")
def surface(tmp_path_factory):
    return Surface(tmp_path_factory.mktemp("surface"))


@pytest.mark.parametrize("part", Surface.PARTS)
def test_nothing_released_is_removed_or_changed(part, surface):
    current, broken = surface.facts(part), []
    for name, released in RELEASED[part].items():
        if name not in current:
            broken.append(f"{name}: removed")
        elif current[name] != released:
            broken.append(f"{name}: was {released}, is {current[name]}")
    assert not broken, "\n".join(broken)
