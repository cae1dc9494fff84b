"""Whether this tree gives the release's schedules, plans and messages, and how its wall time compares.

For a part of the suite: python benchmarks/release.py --slots 2 --runtime local
The release is installed under .venv, unless FAIRBEAM_RELEASE names its `fairbeam` executable.
"""

import argparse
import json
import os
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import pyarrow.parquet as pq
from measuring import POPULATION, row, timed

COMMIT = "76fc41c"
ROOT = Path(__file__).absolute().parent.parent
POLICIES = ("onboard", "ground", "ground-market", "onboard-market")
RUNTIMES = ("local", "ray")
SCENARIOS = {"europe": {}, "outage": {"network.loss": 0.1, "network.jitter_ms": 30}}
TABLES = ("schedule", "plans", "messages")


@dataclass(frozen=True)
class Version:
    executable: Path
    environment: dict[str, str]

    def compare(self, out: Path, scenario: str, runtime: str, slots: int | None) -> float:
        """Run the four policies into `out`. Returns the wall time of the whole process."""
        words = [str(self.executable), "compare", scenario, "--runtime", runtime, "--out", str(out)]
        for policy in POLICIES:
            words += ["--policy", policy]
        for key, value in (POPULATION | SCENARIOS[scenario]).items():
            words += ["--set", f"{key}={value}"]
        if slots is not None:
            words += ["--slots", str(slots)]
        wall_s, process = timed(lambda: subprocess.run(words, env=self.environment, capture_output=True, text=True))
        if process.returncode:
            sys.exit(f"{self.executable} failed:\n{process.stderr}")
        return wall_s


def find_release() -> Version:
    # PYTHONPATH could put this tree in the release's place.
    environment = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    named = os.environ.get("FAIRBEAM_RELEASE")
    if not named:
        return Version(install_release(environment), environment)
    found = shutil.which(named)
    if found is None:
        sys.exit(f"FAIRBEAM_RELEASE: {named} is not an executable. Name the release's bin/fairbeam, or unset it.")
    return Version(Path(found).absolute(), environment)


def install_release(environment: dict[str, str]) -> Path:
    """Install the released commit with its own constraints, once. Returns its executable."""
    venv = ROOT / ".venv" / f"release-{COMMIT}"
    if not (venv / "installed").exists():
        print(f"Installing {COMMIT} into {venv}, once.", file=sys.stderr)
        with tempfile.TemporaryDirectory() as source:
            for words in (
                ["git", "-C", ROOT, "archive", "--output", Path(source, "release.tar"), COMMIT],
                ["tar", "-xf", "release.tar"],
                [sys.executable, "-m", "venv", "--clear", venv],
                [venv / "bin/pip", "install", "--quiet", "-c", "constraints.txt", "."],
            ):
                subprocess.run(words, cwd=source, env=environment, check=True)
        (venv / "installed").touch()
    return venv / "bin/fairbeam"


def same_table(released_run: Path, our_run: Path, name: str, runtime: str) -> bool:
    """Compared in the release's columns, since a table may gain others."""
    released, ours = (pq.read_table(run / f"{name}.parquet") for run in (released_run, our_run))
    if not set(released.column_names) <= set(ours.column_names):
        return False
    ours = ours.select(released.column_names)
    if name == "messages" and runtime == "ray":  # their order follows which actor holds which agent
        order = [(column, "ascending") for column in released.column_names]
        released, ours = released.sort_by(order), ours.sort_by(order)
    return ours.equals(released)


def times(our_s: float, released_s: float) -> str:
    return f"{our_s / released_s:.2f} times the release's time ({our_s:.2f} s against {released_s:.2f} s)"


def run_time_s(run: Path) -> float:
    return json.loads((run / "run.json").read_text())["wall_s"]


def report_case(release: Version, tree: Version, scenario: str, runtime: str, slots: int | None) -> bool:
    """Print a row for each policy and one for the whole command. Returns whether all tables are equal."""
    all_equal = True
    with tempfile.TemporaryDirectory() as scratch:
        released, ours = Path(scratch, "release"), Path(scratch, "tree")
        released_s = release.compare(released, scenario, runtime, slots)
        our_s = tree.compare(ours, scenario, runtime, slots)
        for policy in POLICIES:
            differing = [name for name in TABLES if not same_table(released / policy, ours / policy, name, runtime)]
            verdict = f"DIFFERENT {', '.join(differing)}" if differing else f"equal {', '.join(TABLES)}"
            speed = times(run_time_s(ours / policy), run_time_s(released / policy))
            row(f"`{scenario}`, {runtime}, `{policy}`", f"{verdict}; {speed}")
            all_equal &= not differing
    row(f"`{scenario}`, {runtime}, the whole command", times(our_s, released_s))
    return all_equal


def main(slots: int | None = None, runtimes: Sequence[str] = RUNTIMES) -> None:
    release, tree = find_release(), Version(Path(sys.executable).with_name("fairbeam"), dict(os.environ))
    for version in (release, tree):  # so that compiling the kernels is not timed
        with tempfile.TemporaryDirectory() as scratch:
            version.compare(Path(scratch), "outage", "local", slots=2)
    equal = [report_case(release, tree, scenario, runtime, slots) for runtime in runtimes for scenario in SCENARIOS]
    if not all(equal):
        sys.exit(f"This tree's results differ from those of {COMMIT}.")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--slots", type=int, help="default: each scenario's own")
    parser.add_argument("--runtime", choices=RUNTIMES, action="append", help="default: both")
    options = parser.parse_args()
    main(options.slots, options.runtime or RUNTIMES)
