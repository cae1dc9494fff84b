"""Print the figures of docs/benchmarks.md.

python benchmarks/run.py [solvers] [onboard] [on_ray] [crossover] [interference] [planning] [look_ahead]
                         [service] [release]
"""

import importlib
import sys

from measuring import GPW, POPULATION

SUITES = ("solvers", "onboard", "on_ray", "crossover", "interference", "planning", "look_ahead", "service", "release")

if set(sys.argv[1:]) - set(SUITES):
    sys.exit(__doc__)
if not POPULATION:
    print(f"There is no {GPW}, so the population is GeoNames'. FAIRBEAM_TEST_DATA names the folder.")
for suite in sys.argv[1:] or SUITES[:1]:
    print(f"\n| {suite} | Measured |\n|---|---|")
    importlib.import_module(suite).main()
