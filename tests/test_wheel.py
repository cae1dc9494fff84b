"""An editable install finds every file where it lies, so only a built wheel shows what packaging leaves out."""

import shutil
import subprocess
import sys
import zipfile
from pathlib import PurePosixPath

import pytest
from locations import ROOT

FOLDERS = ("sims", "proto", "agents", "orchestrator")


def tracked_files(*places):
    names = subprocess.check_output(["git", "ls-files", "-z", *places], cwd=ROOT, text=True).split("\0")
    return [name for name in names if (ROOT / name).is_file()]


def installed_as(name):
    return str(PurePosixPath("fairbeam", name.removeprefix("orchestrator/public/")))


@pytest.mark.skipif(not (ROOT / ".git").exists(), reason="needs a git checkout")
def test_the_wheel_holds_every_tracked_module_and_data_file(tmp_path):
    sources = tracked_files(*FOLDERS)
    assert {PurePosixPath(name).parts[0] for name in sources} == set(FOLDERS)
    # A copy, because a build leaves files behind, and takes in those that an earlier one left.
    for name in (*sources, "pyproject.toml", "README.md"):
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        shutil.copyfile(ROOT / name, tmp_path / name)

    build = "from setuptools.build_meta import build_wheel; build_wheel('dist')"
    subprocess.run([sys.executable, "-P", "-c", build], cwd=tmp_path, check=True)

    (path,) = (tmp_path / "dist").glob("*.whl")
    with zipfile.ZipFile(path) as wheel:
        packed = set(wheel.namelist())
    assert [name for name in sources if installed_as(name) not in packed] == []
