"""`serve` on Europe under `onboard-market`, while twenty clients follow it and one of them never reads.

For a shorter trial: python benchmarks/service.py MINUTES
"""

import contextlib
import subprocess
import sys
import tempfile
import threading
import time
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


def memory_of(driver: psutil.Process) -> tuple[int, int, int]:
    """The proportional set sizes of the driver and of all processes, and how many actors there are."""
    sizes, actors = [], 0
    for member in (driver, *driver.children(recursive=True)):
        with contextlib.suppress(psutil.Error):
            sizes.append(member.memory_full_info().pss)
            actors += "Agents" in member.name()
    return sizes[0], sum(sizes), actors


def main(minutes: float = 20) -> None:
    with tempfile.TemporaryDirectory() as scratch:
        folder, command = Path(scratch, "live"), str(EXECUTABLE)
        slots = round(minutes * 6)
        words = [command, "serve", "--policy", "onboard-market", "--out", str(folder), "--slots", str(slots)]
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
        quarters = [np.mean(part, axis=0) for part in np.array_split(memory, 4)]
        row("The driver's memory in each quarter, MiB", ", ".join(f"{own[0] / MIB:.0f}" for own in quarters))
        row("All processes', MiB (actors)", ", ".join(f"{own[1] / MIB:,.0f} ({own[2]:.0f})" for own in quarters))
        size = sum(path.stat().st_size for path in files) / MIB
        row(
            "The folder",
            f"{size:.0f} MiB in {len(files)} files; `verify` {'fails' if verified.returncode else 'passes'}",
        )


if __name__ == "__main__":
    main(*map(float, sys.argv[1:]))
