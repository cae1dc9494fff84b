"""What runs cost on Ray, on this machine."""

from typing import Any

import numpy as np
from measuring import GIB, STARLINK, Command, command, row


def cost(result: Command) -> str:
    satellites = result.column("satellites").mean()
    return (
        f"{result.wall_s:.0f} s in all, {max(result.memory) / GIB:.1f} GiB, {max(map(len, result.actors))} actors of "
        f"{np.median(max(result.actors, key=sum)) / 2**20:.0f} MiB; each of {satellites:.0f} satellites: "
        f"{result.column('messages')[1:].mean() / satellites:.0f} messages and "
        f"{result.column('bytes')[1:].mean() / satellites / 1000:.1f} kB a slot"
    )


def main() -> None:
    cases: list[tuple[str, str, dict[str, Any]]] = [("Europe", "europe", {"slots": 6}), ("`earth`", "earth", {})]
    cases += [("Real Starlink over Europe", "europe", {"constellation.file": STARLINK})] * STARLINK.exists()
    for title, scenario, keys in cases:
        for policy in ("ground-market", "onboard-market"):
            with command(scenario, policy, {"slots": 3} | keys, "--runtime", "ray", sample_s=1) as result:
                gaps = ", ".join(f"{gap:.2%}" for gap in result.column("gap"))
                row(f"{title}, `{policy}`", f"{cost(result)}; gaps {gaps}")
