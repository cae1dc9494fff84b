"""Whether the paper's two policies give the release's schedules, plans and messages.

For a part of the suite: python benchmarks/release.py --slots 2 --runtime local
"""

import argparse
import sys
import tempfile
from collections.abc import Sequence
from pathlib import Path

import pyarrow.parquet as pq
from measuring import POPULATION, RELEASE, Version, find_release, flags_of, row

POLICIES = ("onboard", "ground")
RUNTIMES = ("local", "ray")
SCENARIOS = {"europe": {}, "outage": {"network.loss": 0.1, "network.jitter_ms": 30, "ground.fallback": "onboard"}}
TABLES = ("schedule", "plans", "messages")


def compare(version: Version, out: Path, scenario: str, runtime: str, slots: int) -> None:
    words = ["compare", scenario, "--runtime", runtime, "--slots", str(slots), "--out", str(out)]
    words += [word for policy in POLICIES for word in ("--policy", policy)]
    version.run([*words, *flags_of(POPULATION | SCENARIOS[scenario])])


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


def report_case(versions: Sequence[Version], scenario: str, runtime: str, slots: int) -> bool:
    """Print a row for each policy. Returns whether all tables are equal."""
    all_equal = True
    with tempfile.TemporaryDirectory() as scratch:
        released, ours = Path(scratch, "release"), Path(scratch, "tree")
        for version, out in zip(versions, (released, ours), strict=True):
            compare(version, out, scenario, runtime, slots)
        for policy in POLICIES:
            differing = [name for name in TABLES if not same_table(released / policy, ours / policy, name, runtime)]
            verdict = f"DIFFERENT {', '.join(differing)}" if differing else f"equal {', '.join(TABLES)}"
            row(f"`{scenario}`, {runtime}, `{policy}`", verdict)
            all_equal &= not differing
    return all_equal


def main(slots: int = 12, runtimes: Sequence[str] = RUNTIMES) -> None:
    versions = find_release(), Version.of_this_tree()
    equal = [report_case(versions, scenario, runtime, slots) for runtime in runtimes for scenario in SCENARIOS]
    if not all(equal):
        sys.exit(f"This tree's results differ from those of {RELEASE}.")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--slots", type=int, default=12)
    parser.add_argument("--runtime", choices=RUNTIMES, action="append", help="default: both")
    options = parser.parse_args()
    main(options.slots, options.runtime or RUNTIMES)
