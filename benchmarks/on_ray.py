"""What runs cost on Ray, on this machine."""

from typing import Any

import numpy as np
from measuring import GIB, RELEASE, STARLINK, Command, Version, command, find_release, row
from waits import by_turns, share, wait_s

POLICIES = ("onboard", "ground", "ground-market", "onboard-market")


def cost(result: Command) -> str:
    satellites = result.column("satellites").mean()
    return (
        f"{result.wall_s:.0f} s in all, {max(result.memory) / GIB:.1f} GiB, {max(map(len, result.actors))} actors of "
        f"{np.median(max(result.actors, key=sum)) / 2**20:.0f} MiB; each of {satellites:.0f} satellites: "
        f"{result.column('messages')[1:].mean() / satellites:.0f} messages and "
        f"{result.column('bytes')[1:].mean() / satellites / 1000:.1f} kB a slot"
    )


def realtime() -> None:
    for policy in POLICIES[2:]:
        with command("europe", policy, {"slots": 6}, "--realtime", sample_s=1e9) as result:
            gap = result.column("gap")[1:].mean()
            row(
                f"`{policy}`, 6 slots in real time",
                f"{result.column('missed_plans').sum():.0f} missed, mean gap {gap:.3%}",
            )


def long_run() -> None:
    with command("europe", "onboard-market", {"slots": 6}) as result:
        row("Europe, `onboard-market`, 6 slots", f"{result.run.record['wall_s'] / 5:.1f} s a slot; {cost(result)}")
    with command("europe", "ground-market", {"slots": 300}) as result:
        running = [size for size, actors in zip(result.memory, result.actors, strict=True) if actors]
        quarters = ", ".join(f"{max(part) / GIB:.2f}" for part in np.array_split(running, 4))
        row("Europe, `ground-market`, 300 slots", f"{cost(result)}. Peak GiB by quarter: {quarters}")


def large() -> None:
    cases: list[tuple[str, str, dict[str, Any]]] = [("`earth`", "earth", {})]
    cases += [("Real Starlink over Europe", "europe", {"constellation.file": STARLINK})] * STARLINK.exists()
    for title, scenario, keys in cases:
        for policy in POLICIES:
            slots = 3 if policy.endswith("market") else 2
            with command(scenario, policy, keys | {"slots": slots}, "--runtime", "ray") as result:
                gaps = "; gaps " + ", ".join(f"{gap:.2%}" for gap in result.column("gap")) if slots == 3 else ""
                row(f"{title}, `{policy}`, {slots} slots", cost(result) + gaps)


def comparison() -> None:
    versions = [find_release(), Version.of_this_tree()]
    for version in versions:  # so that no compiling is timed
        wait_s(version, ["compare", "--runtime", "local", "--slots", "2"])
    share(f"`fairbeam compare`, over commit {RELEASE}", *by_turns(versions, ["compare"], 1))


def main() -> None:
    comparison()
    realtime()
    long_run()
    large()
