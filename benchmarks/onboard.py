"""`onboard-market` beside `ground-market`, on a clean network and on bad ones."""

from typing import Any

import numpy as np
from measuring import STARLINK, command, row


def main() -> None:
    def run(scenario: str, policy: str, keys: dict[str, Any]) -> dict[str, Any]:
        names = ("gap", "jain", "served_fraction", "unserved_cells", "contested_cells", "messages")
        with command(scenario, policy, keys, "--runtime", "local") as result:
            return {name: result.column(name) for name in names}

    ground, clean = (run("europe", policy, {"slots": 100}) for policy in ("ground-market", "onboard-market"))
    row("Gap, slots 1 to 99", f"mean {clean['gap'][1:].mean():.3%}, worst {clean['gap'][1:].max():.2%}")
    row("Gap, slot 0 (a cold start)", f"{clean['gap'][0]:.2%}")
    row("Median Jain index", f"{np.median(clean['jain']):.3f} (`ground-market`: {np.median(ground['jain']):.3f})")
    row("Unserved and contested cells", f"{clean['unserved_cells'].sum():.0f} and {clean['contested_cells'].sum():.0f}")
    row("Messages a slot", f"mean {clean['messages'].mean():,.0f}, most {clean['messages'].max():,.0f}")
    drifting = run("europe", "onboard-market", {"slots": 100, "demand.drift": 0.05})
    row("Demand drifting by 5% a slot", f"mean gap {drifting['gap'][1:].mean():.2%}")
    lossy = run("europe", "onboard-market", {"slots": 100, "network.loss": 0.2})
    row(
        "20% of messages lost",
        f"median Jain index {np.median(lossy['jain']):.3f}; {lossy['served_fraction'].min():.2%} of users served in "
        f"the worst slot; {lossy['contested_cells'].mean():.1f} contested cells a slot",
    )
    outage = run("outage", "ground-market", {})
    row("`ground-market` through `outage`", f"{outage['served_fraction'].min():.2%} of users served in the worst slot")
    slow = run("europe", "onboard-market", {"slots": 30, "network.satellite_latency_ms": 2000})
    row("2 s between satellites, 30 slots", f"median Jain index {np.median(slow['jain']):.3f}")
    if STARLINK.exists():
        dense = run("europe", "onboard-market", {"slots": 7, "constellation.file": STARLINK})
        row("Real Starlink, gaps from a cold start", ", ".join(f"{gap:.2%}" for gap in dense["gap"]))
