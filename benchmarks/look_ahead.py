"""`ground-market` slot by slot and looking ahead: draws docs/look-ahead.png."""

import math
from pathlib import Path

import numpy as np
from fairbeam.orchestrator.results.report.charts import panels, save, styled
from measuring import GIB, command, row

SLOTS, AHEAD = 60, 30
COSTS = (0, 0.3, 0.7, 0.99)
LOOKS = {
    0: {"label": "Slot by slot", "color": "#0072B2", "marker": "o"},
    AHEAD: {"label": f"{AHEAD} slots ahead", "color": "#009E73", "marker": "v", "linestyle": "--"},
}


def measure(cost: float, ahead: int) -> dict[str, float]:
    keys = {"slots": SLOTS, "handover_cost": cost, "ground.look_ahead_slots": ahead}
    with command("europe", "ground-market", keys, "--runtime", "local") as result:
        # The windows of the last slots are cut short by the end of the run.
        full_s = float(np.median(result.column("solve_s")[: SLOTS - AHEAD]))
        more = {"full_s": full_s, "first_s": result.column("solve_s")[0], "gib": max(result.memory) / GIB}
        return result.run.summary | more | {"wall_s": result.wall_s, "run_bound": result.column("run_bound")[-1]}


@styled()
def main() -> None:
    runs = {(cost, ahead): measure(cost, ahead) for cost in COSTS for ahead in LOOKS}
    for cost in COSTS:
        plain, ahead = runs[cost, 0], runs[cost, AHEAD]
        row(
            f"Cost {cost:g}",
            f"gain {math.expm1(ahead['run_utility'] - plain['run_utility']):.1%}; "
            f"handovers {plain['handovers']:.0f} and {ahead['handovers']:.0f}; "
            f"Jain {plain['jain']:.3f} and {ahead['jain']:.3f}; "
            f"gap {-math.expm1(plain['run_utility'] - ahead['run_bound']):.2%} "
            f"(by its own prices {plain['run_gap']:.2%}) and {ahead['run_gap']:.2%}",
        )
    figure, (ax,) = panels(1, 1, 6.5, 3.8)
    for ahead, look in LOOKS.items():
        points = [(runs[cost, ahead]["handovers"], runs[cost, ahead]["jain"]) for cost in COSTS]
        ax.plot(*zip(*points, strict=True), **look)
        for cost, point in zip(COSTS, points, strict=True):
            if cost or not ahead:
                ax.annotate(f"{cost:g}", point, xytext=(-8, 6) if ahead else (6, -10), textcoords="offset points")
    ax.set(xlabel="Handovers a slot (points are labelled with the handover cost)", ylabel="Jain's index, median")
    ax.margins(0.08)
    ax.legend(loc="lower right")
    save(figure, Path(__file__).parent.parent / "docs" / "look-ahead.png")
    costly = runs[0.7, AHEAD]
    row(
        "A slot at cost 0.7",
        f"the controller {costly['full_s']:.2f} s, and {costly['first_s']:.2f} s in slot 0; "
        f"the whole process {costly['wall_s'] / SLOTS:.2f} s, and {costly['gib']:.2f} GiB",
    )
