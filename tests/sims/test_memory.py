import resource

import psutil
import pytest
from fairbeam.sims import memory, progress
from fairbeam.sims.building import build_world
from fairbeam.sims.errors import InputError
from fairbeam.sims.scenario.loading import load_scenario
from fairbeam.sims.users import population
from fairbeam.sims.users.cells import Hexagons
from population_files import cells_of

ONE_PIXEL = "ncols 1\nnrows 1\nxllcorner {}\nyllcorner {}\ncellsize {}\n400000000\n"


def world_of(tmp_path, pixel, keys):
    (tmp_path / "p.asc").write_text(ONE_PIXEL.format(*pixel))
    return build_world(load_scenario("europe", {"population.file": tmp_path / "p.asc", "slots": 1} | keys))


@pytest.mark.parametrize("keys", [{"cells.size_deg": 0.004}, {"cells.h3_resolution": 8}])
def test_too_many_cells_are_refused_before_any_is_built(keys, tmp_path, monkeypatch):
    monkeypatch.setattr(memory, "room_bytes", lambda: 2**30)
    monkeypatch.setattr(population, "mosaic_points", None)
    with pytest.raises(InputError, match=r"some [\d,]+,000 cells .* at least [\d.]+ GiB .* may use 1\.0 GiB"):
        world_of(tmp_path, (4, 35, 26), keys)


def test_tiny_cells_run_where_few_have_people(tmp_path, monkeypatch):
    monkeypatch.setattr(memory, "room_bytes", lambda: 2**29)
    assert len(world_of(tmp_path, (8.75, 46, 0.4), {"cells.size_deg": 0.004}).cells) == 100 * 100


def test_a_limit_on_the_address_space_counts(monkeypatch):
    limit = psutil.Process().memory_info().vms + 2**28
    monkeypatch.setattr(resource, "getrlimit", lambda kind: (limit if kind == resource.RLIMIT_AS else -1, -1))
    assert memory.room_bytes() == pytest.approx(2**28, rel=0.2)


def test_the_limits_of_both_versions_of_cgroups(tmp_path):
    files = {
        "self": "4:cpu,memory:/box\n3:pids:/box\n0::/pod/job\n",
        "pod/job/memory.max": "max\n",
        "pod/memory.max": "6000\n",
        "memory/memory.limit_in_bytes": "7000\n",
    }
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    assert sorted(memory.cgroup_limits(tmp_path / "self", tmp_path)) == [6000, 7000]


def test_building_hexagons_says_how_far_it_is(tmp_path, monkeypatch):
    seen, keys = [], Hexagons.keys

    def watched(self, lat, lon):
        seen.extend((stage.what, stage.done / stage.total) for stage in progress.running_stages()[-1:])
        return keys(self, lat, lon)

    monkeypatch.setattr(Hexagons, "keys", watched)
    monkeypatch.setattr("fairbeam.sims.files.rasters.pieces._PIECES_AT_ONCE", 1000)
    (tmp_path / "p.asc").write_text(ONE_PIXEL.format(4, 35, 26))
    cells_of(tmp_path / "p.asc", (50, 50.1, 8, 8.1), cells__h3_resolution=8)
    assert {what for what, _ in seen} == {"sharing the people of p.asc among cells"} and 0.8 < seen[-1][1] < 1
