"""How long a user waits: whole processes, as shares of the release's, which is run just before each."""

import statistics
import subprocess
import tempfile
import time
from pathlib import Path

import fairbeam
import solvers
from measuring import POPULATION, STARLINK, Version, find_release, flags_of, row

ONE_SLOT = ["run", "--runtime", "local", "--slots", "1"]
ON_BOARD = ["run", "--runtime", "local", "--policy", "onboard-market"]


def wait_s(version: Version, words: list[str], cold: bool = False) -> float:
    with tempfile.TemporaryDirectory() as scratch:
        variables = {"NUMBA_CACHE_DIR": str(Path(scratch, "kernels"))} if cold else {}
        return version.run([*words, "--out", str(Path(scratch, "out"))], variables)


def share(what: str, versions: list[Version], words: list[str], repeats: int = 1, cold: bool = False) -> None:
    times_s = [[wait_s(version, words, cold) for version in versions] for _ in range(repeats)]
    released_s, our_s = map(statistics.median, zip(*times_s, strict=True))
    row(what, f"{our_s / released_s:.2f} ({our_s:.1f} s against {released_s:.1f} s)")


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
    versions = [find_release(), Version.of_this_tree()]
    for version in versions:  # so that compiling is timed only where it is meant
        wait_s(version, ["compare", "--runtime", "local", "--slots", "2"])
    share("`fairbeam compare`, on Ray", versions, ["compare"])
    share("One slot on `local`, with its report", versions, ONE_SLOT, repeats=5)
    share("The same with nothing compiled", versions, ONE_SLOT, cold=True)
    if STARLINK.exists():
        keys = POPULATION | {"constellation.file": STARLINK}
        share("`onboard-market`, real Starlink over Europe, on `local`", versions, [*ON_BOARD, *flags_of(keys)])
    solver()
    resuming(versions[1])
