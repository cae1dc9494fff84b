"""When deciding on board wins: draws docs/crossover.png. Finished points are kept in runs/crossover."""

from pathlib import Path
from typing import Any

import numpy as np
from fairbeam import load_scenario
from fairbeam.agents.policies import POLICIES
from fairbeam.orchestrator.results.report.charts import panels, save, styled
from fairbeam.orchestrator.studies.points import Point, run_points
from fairbeam.orchestrator.studies.runs import Options
from measuring import POPULATION, row

SLOTS, SETTLED = 30, 8
"""The first slots are left out: over a slow path they pass before any plan arrives."""
LOOKS = {
    "onboard-market": ("onboard-market", {}, {"color": "#D55E00", "marker": "D", "linestyle": "-."}),
    "onboard": ("onboard", {}, {"color": "#E69F00", "marker": "s", "linestyle": "--"}),
    "ground-market": ("ground-market", {}, {"color": "#0072B2", "marker": "o"}),
    "ground-market, horizon of 8": (
        "ground-market",
        {"ground.horizon_slots": 8},
        {"color": "#009E73", "marker": "v", "linestyle": ":"},
    ),
}
PANELS: dict[str, tuple[list[float], Any, tuple[str, ...]]] = {  # values, their keys, and whom they touch
    "Latency to the ground (s, one way)": (
        [0, 2, 3, 5, 10, 20, 40, 60],
        lambda s: {"network.ground_latency_ms": s * 1000},
        ("ground",),
    ),
    "Outage of the controller (s)": (
        [0, 10, 20, 40, 60, 80, 120],
        lambda s: {"event": [{"kind": "controller", "start_s": 102, "end_s": 102 + s}] * (s > 0)},
        ("ground",),
    ),
    "Latency between satellites (s)": (
        [0, 0.1, 0.2, 0.5, 1, 2, 4, 6],
        lambda s: {"network.satellite_latency_ms": s * 1000},
        ("onboard",),
    ),
}


@styled()
def main() -> None:
    base = POPULATION | {"slots": SLOTS, "demand.drift": 0.05}
    points = {
        (title, name, x): Point(
            load_scenario("europe", base | own | (keys(x) if policy.startswith(touched) else {})), POLICIES[policy]
        )
        for title, (values, keys, touched) in PANELS.items()
        for name, (policy, own, _) in LOOKS.items()
        for x in values
    }
    tables = dict(zip(points, run_points(list(points.values()), Path("runs/crossover"), Options("local")), strict=True))
    figure, axes = panels(1, 3, 11, 3.6, sharey=True)
    for ax, (title, (values, _, _)) in zip(axes, PANELS.items(), strict=True):
        for name, (_, _, look) in LOOKS.items():
            kbps = [np.mean(tables[title, name, x]["p5_bps"].to_pylist()[SETTLED:]) / 1000 for x in values]
            ax.plot([f"{x:g}" for x in values], kbps, label=name, **look)
            row(f"{title}, {name}", ", ".join(f"{x:g}: {y:.1f}" for x, y in zip(values, kbps, strict=True)))
        ax.set_xlabel(title)
    axes[0].set_ylabel("5th percentile of throughput (kbit/s)")
    figure.legend(handles=axes[0].get_lines(), loc="outside upper center", ncols=4)
    save(figure, Path(__file__).parent.parent / "docs" / "crossover.png")
