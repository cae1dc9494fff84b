"""All eight policies side by side, and what an episode's step costs."""

import logging
import runpy
import tempfile
import time

import fairbeam
import numpy as np
from fairbeam.agents.policies import built_in
from fairbeam.orchestrator.store.summary import short_row
from measuring import ROOT, row

EXAMPLES = ROOT / "docs/examples"


def summary(scenario: str, policy: object, keys: dict[str, object]) -> dict[str, object]:
    with tempfile.TemporaryDirectory() as out:
        return fairbeam.run(fairbeam.load_scenario(scenario, keys), policy, out=out, runtime="local").summary


def line(figures: dict[str, object]) -> str:
    texts = short_row(figures, [figures])
    shown = [texts.get(name, "-") for name in ("geometric", "handovers", "gap", "satisfied")]
    return " | ".join([*shown, f"{figures['p5_bps'] / 1e3:,.1f}", f"{figures['lowest_served_fraction']:.1%}"])


def all_eight() -> None:
    row("", "geometric mean | handovers | gap | satisfied | 5th percentile | served")
    for scenario in ("europe", "broadband"):
        for name in built_in():
            row(f"`{scenario}`, `{name}`", line(summary(scenario, name, {})))


def episode(slots: int = 40) -> None:
    function = runpy.run_path(str(EXAMPLES / "greedy.py"))["least_loaded"]
    scenario, called_s = fairbeam.load_scenario("europe", {"slots": slots}), []

    def timed(problem: fairbeam.Problem) -> np.ndarray:
        called_s.append(time.perf_counter())
        return function(problem)

    with fairbeam.episode(scenario) as stepped:
        while not stepped.done:
            stepped.step(timed(stepped.problem))
    summary("europe", timed, {"slots": slots})
    step_s, slot_s = np.median(np.diff(np.reshape(called_s, (2, slots))), axis=1)
    row(
        "A step of an episode, over a slot of `run`",
        f"{step_s / slot_s:.2f} ({step_s * 1e3:.0f} ms against {slot_s * 1e3:.0f})",
    )


def main() -> None:
    logging.disable(logging.WARNING)
    episode()
    all_eight()
