"""How long a user waits: whole processes, as shares of the first release's, in the same run."""

import compileall
import statistics
import subprocess
import tempfile
import time
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import fairbeam
import solvers
from measuring import FIRST_RELEASE, POPULATION, ROOT, STARLINK, Version, find_release, flags_of, row

ONE_SLOT = ["run", "--runtime", "local", "--slots", "1"]
ON_BOARD = ["run", "--runtime", "local", "--policy", "onboard-market"]


def wait_s(version: Version, words: list[str], cold: bool = False) -> float:
    with tempfile.TemporaryDirectory() as scratch:
        variables = {"NUMBA_CACHE_DIR": str(Path(scratch, "kernels"))} if cold else {}
        return version.run([*words, "--out", str(Path(scratch, "out"))], variables)


def share(what: str, released_s: Sequence[float], our_s: Sequence[float]) -> None:
    released, ours = statistics.median(released_s), statistics.median(our_s)
    row(what, f"{ours / released:.2f} ({ours:.1f} s against {released:.1f} s)")


def by_turns(versions: Sequence[Version], words: list[str], turns: int, cold: bool = False) -> list[list[float]]:
    """This tree runs first and last, so that a machine that speeds up or slows down favours neither."""
    times_s: list[list[float]] = [[], []]
    for turn in range(1, 2 * turns + 2):
        times_s[turn % 2].append(wait_s(versions[turn % 2], words, cold))
    return times_s


def solver() -> None:
    europe = list(solvers.slots("europe", 100, {}))
    problems = [europe[slot][0] for slot in (0, 33, 66)]
    unit_s = statistics.median(own_s for problem in problems for own_s, _ in solvers.iterations(problem, "clarabel"))
    slot_s = solvers.median_s(europe)
    figure = f"{unit_s / slot_s:,.0f} times faster ({slot_s * 1e3:.1f} ms against {unit_s:.2f} s)"
    row("`ground-market`, a Europe slot, against one Clarabel", f"{figure}; gap {solvers.gaps(europe)}")


def resuming(tree: Version, slots: int = 100) -> None:
    with tempfile.TemporaryDirectory() as scratch:
        whole, cut = Path(scratch, "whole"), Path(scratch, "cut")
        words = [*ON_BOARD, "--slots", str(slots)]
        whole_s = tree.run([*words, "--out", str(whole)])
        with subprocess.Popen([tree.executable, *words, "--out", cut], stderr=subprocess.DEVNULL) as process:
            while not (cut / "run.json").exists() or fairbeam.open_run(cut).finished_slots < 0.88 * slots:
                time.sleep(0.1)
            process.kill()
        done = fairbeam.open_run(cut).finished_slots
        resumed_s = tree.run([*words, "--out", str(cut), "--resume"])
        same = fairbeam.open_run(cut).table("schedule").equals(fairbeam.open_run(whole).table("schedule"))
    verdict = "the same" if same else "ANOTHER"
    row(
        f"Resuming `onboard-market` on `local`, killed after {done} of {slots} slots, against the whole run",
        f"{resumed_s / whole_s:.2f} ({resumed_s:.1f} s against {whole_s:.1f} s); {verdict} schedule",
    )


def main() -> None:
    versions = [find_release(FIRST_RELEASE), Version.of_this_tree()]
    for folder in ("sims", "proto", "agents", "orchestrator"):  # as pip has done for the release
        compileall.compile_dir(ROOT / folder, quiet=1)
    for version in versions:  # so that compiling is timed only where it is meant
        wait_s(version, ["compare", "--runtime", "local", "--slots", "2"])
    share("One slot on `local`, with its report", *by_turns(versions, ONE_SLOT, 4))
    share("The same with nothing compiled", *by_turns(versions, ONE_SLOT, 1, cold=True))
    if STARLINK.exists():
        words = [*ON_BOARD, *flags_of(POPULATION | {"constellation.file": STARLINK})]
        with ThreadPoolExecutor(1) as other_core:  # each needs one core, so both meet the same machine
            released_s = other_core.submit(wait_s, versions[0], words)
            our_s = [wait_s(versions[1], words) for _ in range(2)]
        share("`onboard-market`, real Starlink over Europe, on `local`", [released_s.result()], our_s)
    solver()
    resuming(versions[1])
