import subprocess

import pytest
from locations import ROOT
from minimums import declared_project, locked_versions, minimum_requirements
from packaging.requirements import Requirement


def test_every_dependency_and_extra_is_pinned_to_its_declared_minimum():
    extras = {"cluster": ["ray[default]"], "maps": ["Some_Reader>=0.3,<1"], "dev": ["pytest", "fairbeam[maps]"]}
    project = {"name": "fairbeam", "dependencies": ["ray>=2.56"], "optional-dependencies": extras}
    pins = [f"pytest=={locked_versions()['pytest']}", "ray==2.56", "some-reader==0.3"]
    assert minimum_requirements(project) == ["-e .[cluster,maps,dev]", *pins]
    with pytest.raises(ValueError, match="numpy has no minimum"):
        minimum_requirements(project | {"dependencies": ["ray>=2.56", "numpy"]})
    assert len(minimum_requirements(declared_project())) > len(declared_project()["dependencies"])


def test_the_bounds_admit_other_clusters_rays_and_no_version_known_to_fail():
    allowed = {each.name: each.specifier for each in map(Requirement, declared_project()["dependencies"])}
    assert "2.56.0" in allowed["ray"] and "2.99.0" in allowed["ray"]
    assert "1.14.1" not in allowed["scipy"] and "1.7.5" not in allowed["cvxpy"]


def test_once_installed_the_minimums_are_tested_with_no_network(tmp_path):
    def planned():
        return subprocess.check_output(["make", "-n", "test-minimums", f"MINIMUMS={tmp_path}"], cwd=ROOT, text=True)

    assert f"{tmp_path}/bin/python -m pip install" in planned()
    (tmp_path / "installed").touch()
    assert "pip install" not in planned() and f"{tmp_path}/bin/pytest" in planned()
