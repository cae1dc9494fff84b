"""Print the figures of docs/benchmarks.md.

python benchmarks/run.py [SUITE]...
"""

import importlib
import sys

from measuring import GPW, POPULATION

SUITES = (
    "solvers",
    "waits",
    "onboard",
    "look_ahead",
    "crossover",
    "interference",
    "policies",
    "radios",
    "arena",
    "planning",
    "backhaul",
    "capacity",
    "population",
    "on_ray",
    "service",
    "release",
)

if set(sys.argv[1:]) - set(SUITES):
    sys.exit(f"{__doc__}\nThe suites: {', '.join(SUITES)}. The default is the first.")
if not POPULATION:
    print(f"There is no {GPW}, so the population is GeoNames'. FAIRBEAM_TEST_DATA names the folder.")
for suite in sys.argv[1:] or SUITES[:1]:
    print(f"\n| {suite} | Measured |\n|---|---|")
    importlib.import_module(suite).main()
