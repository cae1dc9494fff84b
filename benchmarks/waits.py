"""How long a user waits: whole processes, by turns with the release's."""

import compileall
import statistics
import subprocess
import tempfile
import time
from pathlib import Path

import fairbeam
from measuring import ROOT, Version, find_release, row

ONE_SLOT = ["run", "--runtime", "local", "--slots", "1"]


def wait_s(version: Version, words: list[str], cold: bool = False) -> float:
    with tempfile.TemporaryDirectory() as scratch:
        variables = {"NUMBA_CACHE_DIR": str(Path(scratch, "kernels"))} if cold else {}
        return version.run([*words, "--out", str(Path(scratch, "out"))], variables)


def by_turns(what: str, words: list[str], turns: int = 1, cold: bool = False) -> None:
    """This tree runs first and last, so that a machine that speeds up or slows down favours neither."""
    versions = [Version.of_this_tree(), find_release()]
    times_s = [wait_s(versions[turn % 2], words, cold) for turn in range(2 * turns + 1)]
    ours, released = statistics.median(times_s[::2]), statistics.median(times_s[1::2])
    row(what, f"{ours:.1f} s, {ours / released:.2f} times the release's {released:.1f} s")


def resuming(tree: Version, slots: int = 50) -> None:
    with tempfile.TemporaryDirectory() as scratch:
        whole, cut = Path(scratch, "whole"), Path(scratch, "cut")
        words = ["run", "--runtime", "local", "--policy", "onboard-market", "--slots", str(slots)]
        whole_s = tree.run([*words, "--out", str(whole)])
        with subprocess.Popen([tree.executable, *words, "--out", cut], stderr=subprocess.DEVNULL) as process:
            while not (cut / "run.json").exists() or fairbeam.open_run(cut).finished_slots < 0.88 * slots:
                time.sleep(0.1)
            process.kill()
        done = fairbeam.open_run(cut).finished_slots
        resumed_s = tree.run([*words, "--out", str(cut), "--resume"])
        same = fairbeam.open_run(cut).table("schedule").equals(fairbeam.open_run(whole).table("schedule"))
    row(
        f"Resuming `onboard-market` on `local`, killed after {done} of {slots} slots",
        f"{resumed_s:.1f} s, {resumed_s / whole_s:.2f} times the whole run's {whole_s:.1f} s; "
        f"{'the same' if same else 'ANOTHER'} schedule",
    )


def main() -> None:
    for folder in ("sims", "proto", "agents", "orchestrator"):  # as pip has done for the release
        compileall.compile_dir(ROOT / folder, quiet=1)
    for version in (find_release(), Version.of_this_tree()):  # so that compiling is timed only where it is meant
        wait_s(version, ["compare", "--runtime", "local", "--slots", "2"])
    by_turns("One slot on `local`, with its report", ONE_SLOT, turns=2)
    by_turns("The same with nothing compiled", ONE_SLOT, cold=True)
    by_turns("`fairbeam compare`, on a private Ray", ["compare"])
    resuming(Version.of_this_tree())
