"""`serve` on Europe, while twenty clients follow it and one of them never reads.

python benchmarks/service.py SLOTS [FLAG OF SERVE]...
"""

import contextlib
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Sequence
from pathlib import Path

import fairbeam
import numpy as np
import psutil
from measuring import EXECUTABLE, POPULATION, flags_of, row

CLIENTS, WITH_BEAMS = 20, 2
MIB = 2**20


def follow(folder: Path, beams: bool, seen: list[int]) -> None:
    with fairbeam.connect(folder) as client:
        seen.extend(slot.slot for slot in client.follow(beams=beams))


def memory_of(driver: psutil.Process) -> tuple[float, float, float, int]:
    """In MiB the driver's, Ray's own and the actors', and how many actors there are.

    Mapped files are left out, since a process's share of a library moves with whatever else runs.
    """
    sizes: list[list[float]] = [[], [], []]
    for member in (driver, *driver.children(recursive=True)):
        with contextlib.suppress(psutil.Error):
            memory, kind = member.memory_info(), 0 if member is driver else 2 if "Agents" in member.name() else 1
            sizes[kind].append((memory.rss - memory.shared) / MIB)
    return sum(sizes[0]), sum(sizes[1]), sum(sizes[2]), len(sizes[2])


def main(slots: int = 360, flags: Sequence[str] = ()) -> None:
    with tempfile.TemporaryDirectory() as scratch:
        folder, command = Path(scratch, "live"), str(EXECUTABLE)
        words = [command, "serve", *flags, "--out", str(folder), "--slots", str(slots)]
        words += flags_of(POPULATION)
        driver = psutil.Popen(words, stdout=subprocess.DEVNULL)
        while not (folder / "service.json").exists():
            if driver.poll() is not None:
                sys.exit("The service did not start.")
            time.sleep(0.1)
        seen: list[list[int]] = [[] for _ in range(CLIENTS - 2)]
        for number, own in enumerate(seen):
            threading.Thread(target=follow, args=(folder, number < WITH_BEAMS, own), daemon=True).start()
        with fairbeam.connect(folder) as deaf, fairbeam.connect(folder) as sampler:
            stalled = deaf.follow(beams=True)
            next(stalled)
            memory = []
            psutil.cpu_percent()
            for slot in sampler.follow():
                if slot.slot % 3 == 0 and slot.slot < slots - 1:
                    memory.append(memory_of(driver))
                    followers = sampler.status()["followers"]
            load = psutil.cpu_percent()
        driver.wait()
        run, verified = fairbeam.open_run(folder), subprocess.run([command, "verify", folder], capture_output=True)
        summary, files = run.summary, [path for path in folder.rglob("*") if path.is_file()]
        row("Slots", f"{run.finished_slots}, with {followers} clients; the machine was {load:.0f}% busy")
        faults = [f"{own['cause']} of {own['target']} in slot {own['slot']}" for own in run.table("faults").to_pylist()]
        row("Missed plans, and real faults", f"{summary['missed_plans']}; {', '.join(faults) or 'none'}")
        gaps = np.array(run.table("slots")["gap"].to_pylist()[1:], float)
        row(
            "Gap in the later slots that served every cell", f"mean {np.nanmean(gaps):.3%}, worst {np.nanmax(gaps):.2%}"
        )
        row("Fewest slots that a reading client got", f"{min(map(len, seen))}")
        sixths = np.array([np.mean(part, axis=0) for part in np.array_split(memory, 6)]).T
        kinds = ("The driver, MiB in each sixth of the run", "Ray's own processes", "The actors", "Their number")
        for kind, means in zip(kinds, sixths, strict=True):
            row(kind, ", ".join(f"{mean:,.1f}" for mean in means))
        size = sum(path.stat().st_size for path in files) / MIB
        row(
            "The folder",
            f"{size:.0f} MiB in {len(files)} files; `verify` {'fails' if verified.returncode else 'passes'}",
        )


if __name__ == "__main__":
    main(int(sys.argv[1]), sys.argv[2:])
