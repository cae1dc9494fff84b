import ast
import graphlib
import subprocess
import sys

from locations import ROOT

ORDER = ["orchestrator", "agents", "proto", "sims"]
MODULES = {path.relative_to(ROOT).with_suffix("").parts: path for top in ORDER for path in (ROOT / top).rglob("*.py")}
# Both are for annotations only: an area names its subclass, and a table's method is written in another file.
BACK_REFERENCES = {"sims.users.area": "sims.users.territory", "sims.files.positions": "sims.files.rows"}


def imported_names(path):
    """Each as its parts below `fairbeam`, wherever in the file it is imported."""
    package = ["fairbeam", *path.relative_to(ROOT).parts[:-1]]
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.ImportFrom):
            base = package[: len(package) + 1 - node.level] if node.level else []
            modules = [[*base, *filter(None, (node.module or "").split(".")), alias.name] for alias in node.names]
        else:
            modules = [alias.name.split(".") for alias in node.names] if isinstance(node, ast.Import) else []
        yield from (tuple(module[1:]) for module in modules if module[0] == "fairbeam" and len(module) > 1)


def test_imports_run_down_the_list_only():
    found = {(module[0], name[0]) for module, path in MODULES.items() for name in imported_names(path)}
    assert ("orchestrator", "sims") in found
    assert [pair for pair in found if ORDER.index(pair[0]) > ORDER.index(pair[1])] == []


def test_no_modules_import_each_other_in_a_circle():
    graph = {
        ".".join(module): {
            ".".join(own) for name in imported_names(path) for own in (name, name[:-1]) if own in MODULES
        }
        for module, path in MODULES.items()
    }
    for module, other in BACK_REFERENCES.items():
        graph[module].remove(other)
    graphlib.TopologicalSorter(graph).prepare()  # its error names the circle


def test_a_satellite_actor_loads_nothing_heavy():
    code = "import sys, fairbeam.orchestrator.distributed.worker; print(*{name.split('.')[0] for name in sys.modules})"
    loaded = set(subprocess.check_output([sys.executable, "-P", "-c", code], text=True).split())
    assert "grpc" in loaded
    assert not loaded & {"numba", "cvxpy", "scipy", "pydantic", "matplotlib", "rasterio", "skyfield"}
