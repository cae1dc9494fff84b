"""`fairbeam capacity`, tried with whole runs at instants that it has not seen.

python benchmarks/capacity.py [COUNTRY]...
"""

import sys
import tempfile
import time
from datetime import timedelta
from pathlib import Path
from typing import Any

import fairbeam
import numpy as np
from fairbeam.sims.sky.orbits import DEFAULT_START
from measuring import row, timed

COUNTRIES = ("Australia", "Fiji", "Iceland")
"""A large one, an island, and one at 65 degrees north."""
STARTS_H = (53, 85, 117)
"""After the search's own start: 05:00, 13:00 and 21:00 of later days."""
SLOTS, SETTLED_FROM = 6, 3


def satisfied(keys: dict[str, Any], folder: Path) -> tuple[float, int]:
    """The mean share in the settled slots of some runs, and the plans that they missed."""
    shares, missed = [], 0
    for hours in STARTS_H:
        start = {"start": DEFAULT_START + timedelta(hours=hours), "slots": SLOTS}
        run = fairbeam.run(fairbeam.load_scenario("broadband", keys | start), out=folder / str(hours), runtime="local")
        shares += run.table("slots")["satisfied_fraction"].to_pylist()[SETTLED_FROM:]
        missed += run.summary["missed_plans"]
    return float(np.mean(shares)), missed


def main(countries: tuple[str, ...] = COUNTRIES) -> None:
    for country in countries:
        keys, began_s = {"region.country": country}, time.process_time()
        scenario = fairbeam.load_scenario("broadband", keys)
        with tempfile.TemporaryDirectory() as folder:
            wall_s, found = timed(lambda own=scenario: fairbeam.capacity(own, out=Path(folder, "a"), runtime="local"))
            limits = ", ".join(f"{limit.kind} {limit.share:.0%} {limit.places[0]}" for limit in found.limits)
            row(
                country,
                f"{found.users:,} users ({found.users_low:,} to {found.users_high:,}) from {found.instants} instants, "
                f"in {wall_s:.0f} s and {time.process_time() - began_s:.0f} s of processor time; {limits}",
            )
            for factor in (0.8, 1.25) * bool(found.users):
                load = {"population.active_fraction": min(factor * found.active_fraction, 1)}
                share, missed = satisfied(keys | load, Path(folder, str(factor)))
                row(f"{country}, `run` at {factor:g} of that", f"{share:.1%} satisfied, {missed} plans missed")


if __name__ == "__main__":
    main(tuple(sys.argv[1:]) or COUNTRIES)
