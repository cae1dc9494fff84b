"""What the benchmarks share."""

import contextlib
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import fairbeam
import numpy as np
import psutil

DATA = Path(os.environ.get("FAIRBEAM_TEST_DATA", "data")).absolute()
GPW = DATA / "gpw_v4_population_count_rev11_2020_15_min.tif"
STARLINK = DATA / "celestrak_2026-07_starlink.tle"
POPULATION = {"population.file": str(GPW)} if GPW.exists() else {}
GIB = 2**30
RELEASE = "58f0cd1"
ROOT = Path(__file__).absolute().parent.parent
EXECUTABLE = Path(sys.executable).with_name("fairbeam")


def row(what: str, figure: str) -> None:
    print(f"| {what} | {figure} |", flush=True)


def timed(function: Callable[..., Any], *arguments: Any) -> tuple[float, Any]:
    began = time.perf_counter()
    result = function(*arguments)
    return time.perf_counter() - began, result


def flags_of(keys: dict[str, Any]) -> list[str]:
    return [word for key, value in keys.items() for word in ("--set", f"{key}={value}")]


@dataclass(frozen=True)
class Version:
    """An installed fairbeam."""

    executable: Path
    environment: dict[str, str]

    @classmethod
    def of_this_tree(cls) -> "Version":
        return cls(EXECUTABLE, dict(os.environ))

    def run(self, words: list[str], variables: dict[str, str] | None = None) -> float:
        """Returns the wall time of the whole process."""
        environment, line = self.environment | (variables or {}), [str(self.executable), *words]
        wall_s, process = timed(lambda: subprocess.run(line, env=environment, capture_output=True, text=True))
        if process.returncode:
            sys.exit(f"{self.executable} failed:\n{process.stderr}")
        return wall_s


def find_release() -> Version:
    """It is installed once under .venv. It runs on this tree's dependencies."""
    target = ROOT / ".venv" / f"release-{RELEASE}"
    if not (target / "installed").exists():
        print(f"Installing {RELEASE} into {target}, once.", file=sys.stderr)
        with tempfile.TemporaryDirectory() as source:
            pip = [sys.executable, "-m", "pip", "install", "--quiet", "--no-deps", "--no-build-isolation", "--upgrade"]
            for words in (
                ["git", "-C", ROOT, "archive", "--output", Path(source, "release.tar"), RELEASE],
                ["tar", "-xf", "release.tar"],
                [*pip, "--target", target, "."],
            ):
                subprocess.run(words, cwd=source, check=True)
        (target / "installed").touch()
    return Version(target / "bin/fairbeam", os.environ | {"PYTHONPATH": str(target)})


@dataclass
class Command:
    run: fairbeam.Run
    wall_s: float
    memory: list[int]
    """Sampled: the proportional set size of all its processes together. Alone, its peak resident size is last."""
    actors: list[list[int]]
    """Sampled: the same for each actor."""

    def column(self, name: str) -> Any:
        return np.array(self.run.table("slots")[name].to_pylist(), float)


@contextlib.contextmanager
def command(
    scenario: str,
    policy: str,
    keys: dict[str, Any],
    *flags: str,
    sample_s: float = 3,
    population: dict[str, str] = POPULATION,
) -> Iterator[Command]:
    """`fairbeam run` as a process of its own."""
    with tempfile.TemporaryDirectory() as out:
        words = [
            str(EXECUTABLE),
            "run",
            scenario,
            "--policy",
            policy,
            "--out",
            out,
            *flags,
            *flags_of(population | keys),
        ]
        began, resident, memory, actors = time.perf_counter(), 0, [], []
        with tempfile.TemporaryFile("w+") as said:
            process, sampled = psutil.Popen(words, stdout=said, stderr=said), time.perf_counter()
            while process.poll() is None:
                time.sleep(0.02)
                with contextlib.suppress(psutil.Error):
                    resident = max(resident, process.memory_info().rss)
                    if time.perf_counter() > sampled + sample_s:
                        family = [process, *process.children(recursive=True)]
                        sizes, sampled = [member.memory_full_info().pss for member in family], time.perf_counter()
                        memory.append(sum(sizes))
                        actors.append([size for p, size in zip(family, sizes, strict=True) if "Agents" in p.name()])
            wall_s = time.perf_counter() - began
            said.seek(0)
            if process.returncode:
                sys.exit(said.read())
        peak = [] if any(actors) else [resident]
        yield Command(fairbeam.open_run(out), wall_s, memory + peak, actors)
