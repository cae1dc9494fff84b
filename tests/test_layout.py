import ast
import subprocess
import sys

from locations import ROOT

ORDER = ["orchestrator", "agents", "proto", "sims"]


def imported_folders(path):
    package = ["fairbeam", *path.relative_to(ROOT).parts[:-1]]
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.ImportFrom):
            base = package[: len(package) + 1 - node.level] if node.level else []
            modules = [[*base, *filter(None, (node.module or "").split(".")), alias.name] for alias in node.names]
        else:
            modules = [alias.name.split(".") for alias in node.names] if isinstance(node, ast.Import) else []
        yield from (module[1] for module in modules if module[0] == "fairbeam" and len(module) > 1)


def test_imports_run_down_the_list_only():
    found = {(top, other) for top in ORDER for path in (ROOT / top).rglob("*.py") for other in imported_folders(path)}
    assert ("orchestrator", "sims") in found
    assert [pair for pair in found if ORDER.index(pair[0]) > ORDER.index(pair[1])] == []


def test_a_satellite_actor_loads_nothing_heavy():
    code = "import sys, fairbeam.orchestrator.distributed.station; print(*{name.split('.')[0] for name in sys.modules})"
    loaded = set(subprocess.check_output([sys.executable, "-P", "-c", code], text=True).split())
    assert "grpc" in loaded
    assert not loaded & {"numba", "cvxpy", "scipy", "pydantic", "matplotlib", "rasterio", "skyfield"}
