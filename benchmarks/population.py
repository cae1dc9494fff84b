"""How near the default population comes to each country's total, and to where GPW puts its people."""

import logging

import numpy as np
from fairbeam.sims.scenario.loading import load_scenario
from fairbeam.sims.users.cells import Cells, build_tiling
from fairbeam.sims.users.countries import country_codes, national_totals
from fairbeam.sims.users.population import build_cells
from fairbeam.sims.users.region import build_area
from measuring import GPW, row

TUNED_ON = ("Kenya", "India", "Egypt", "Nigeria", "Brazil")


def cells_of(country: str, keys: dict[str, str]) -> Cells:
    scenario = load_scenario("europe", {"region.country": country_codes()[country]} | keys)
    return build_cells(build_tiling(build_area(scenario.region, 0.25), scenario.cells), scenario.counting)


def misplaced_share(ours: Cells, truth: Cells) -> float:
    """Half the L1 distance over the squares of 0.25 degrees, with each population scaled to 1."""
    centres = np.concatenate([cells.lat_deg + 1j * cells.lon_deg for cells in (ours, truth)]).round(6)
    shares = np.append(ours.people / ours.people.sum(), -truth.people / truth.people.sum())
    return float(np.abs(np.bincount(np.unique(centres, return_inverse=True)[1], shares)).sum() / 2)


def main() -> None:
    logging.getLogger("fairbeam").setLevel(logging.ERROR)
    totals = {name: national_totals().get(code, 0) for name, code in country_codes().items()}
    countries = [name for name, total in totals.items() if total > 100_000]
    large = [name for name in countries if totals[name] > 5e6]
    others = [name for name in large if name not in TUNED_ON]
    gpw = {name: cells_of(name, {"population.file": str(GPW)}) for name in large if GPW.exists()}
    for model in ("places", "national"):
        cells = {name: cells_of(name, {"population.model": model}) for name in countries}
        errors = [abs(cells[name].people.sum() / totals[name] - 1) for name in countries]
        within = f"{np.sum(np.array(errors) <= 0.03)} of {len(countries)}"
        row(f"`{model}`: countries of over 100,000 within 3% of their total", within)
        if shares := {name: misplaced_share(cells[name], truth) for name, truth in gpw.items()}:
            worst = max(others, key=lambda name: shares[name])
            mean = np.mean([shares[name] for name in others])
            row(f"Misplaced share, mean of {len(others)} of over 5 million", f"{mean:.3f}")
            row("Their worst", f"{shares[worst]:.2f}, {worst}")
            row(f"In {', '.join(TUNED_ON)}", ", ".join(f"{shares[name]:.2f}" for name in TUNED_ON))
