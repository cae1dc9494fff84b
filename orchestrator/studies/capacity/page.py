"""From the answer to what its report shows."""

import numpy as np

from ....sims.scenario.keys import Scenario
from ...results.report.capacity import CapacityPage, write_capacity_report
from .answer import Capacity, figure_rows, limit_lines
from .binding import Shortfall
from .limits import LIMITS
from .load import Load
from .search import Finding

_CURVE_POINTS = 60


def write_page(
    capacity: Capacity, shortfall: Shortfall, finding: Finding | None, load: Load, scenario: Scenario
) -> None:
    tried = np.array([(row["users"], row["satisfied_fraction"]) for row in capacity.trials]).reshape(-1, 2)
    fitted = np.zeros((0, 2))
    if finding and capacity.status == "found":
        loads = [trial.probe.users for trial in finding.trials]
        nominal = np.unique(np.geomspace(min(loads), max(loads), _CURVE_POINTS).round())
        shares = capacity.covered_fraction * finding.curve.satisfied(np.log(nominal))
        fitted = np.stack([[load.count(int(users)) for users in nominal], shares], axis=1)
    page = CapacityPage(
        scenario=scenario,
        world=load.full,
        sentence=capacity.sentence,
        rows=figure_rows(capacity),
        interval=capacity.interval,
        limits=limit_lines(capacity),
        assumptions=capacity.assumptions,
        target=capacity.satisfied,
        users=(capacity.users_low, capacity.users, capacity.users_high),
        tried=tried,
        fitted=fitted,
        unsatisfied=dict(zip(LIMITS, shortfall.users, strict=True)),
    )
    write_capacity_report(page, capacity.path / "report.html")
