"""The report of `fairbeam capacity`: one HTML file with no script."""

import html
import json
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from matplotlib.collections import PolyCollection
from matplotlib.colors import LogNorm, to_rgba_array
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import FuncFormatter

from ....sims.arrays import Floats
from ....sims.progress import stage
from ....sims.scenario.keys import Scenario
from ....sims.world import World
from ...store.writer import write_whole
from . import charts
from .atlas import Frame, borders
from .page import filled, html_table, without_folders
from .plots import COLOURS

_SATISFIED = "#e4e7ec"
_FAINTEST = 0.12
"""The opacity of a cell that is seldom short."""


@dataclass(frozen=True)
class CapacityPage:
    scenario: Scenario
    world: World
    sentence: str
    rows: list[list[str]]
    interval: str
    limits: list[str]
    assumptions: list[str]
    target: float
    users: tuple[int, int, int]
    """The interval's low end, the answer, and the high end."""
    tried: Floats
    """[trials, 2] Users and the satisfied share."""
    fitted: Floats
    """[points, 2] The same."""
    unsatisfied: dict[str, Floats]
    """By limit: [the region's cells] the share of all users that it leaves unsatisfied there."""


def write_capacity_report(page: CapacityPage, path: Path) -> None:
    with stage("drawing the report"):
        curve = filled("capacity_curve.html", {"curve": charts.as_svg(curve_figure(page))}) if len(page.tried) else ""
        text = filled(
            "capacity.html",
            {"map": charts.as_svg(map_figure(page))},
            style=Path(__file__).with_name("style.css").read_text(encoding="utf-8"),
            sentence=html.escape(page.sentence),
            table=html_table(page.rows[0], page.rows[1:]) if page.rows else "",
            interval=html.escape(page.interval),
            curve=curve,
            limits=_items(page.limits or ["Nothing: no user is left unsatisfied."]),
            assumptions=_items(page.assumptions),
            scenario=html.escape(json.dumps(without_folders(page.scenario.resolved()), indent=2, ensure_ascii=False)),
        )
        write_whole(path, lambda draft: draft.write_bytes(text.encode(errors="replace")))


def _items(lines: Sequence[str]) -> str:
    return "".join(f"<li>{html.escape(line)}</li>" for line in lines)


@charts.styled()
def curve_figure(page: CapacityPage) -> Figure:
    (figure, (ax,)), (low, users, high) = charts.panels(1, 1, 10, 3.6), page.users
    ax.plot(page.tried[:, 0], 100 * page.tried[:, 1], "o", color=COLOURS[2], alpha=0.7, label="one instant")
    ax.axhline(100 * page.target, color="#555555", linestyle=":", label=f"target, {100 * page.target:g}%")
    band = []
    if len(page.fitted):
        ax.plot(page.fitted[:, 0], 100 * page.fitted[:, 1], color=COLOURS[3], label="fitted mean")
        ax.axvline(users, color="#1c2330", linewidth=1, label=f"{users:,} users")
        band = [ax.axvspan(low, high, color="#0000001a", linewidth=0, label="interval")]
    ax.set(xlabel="Active users", ylabel="Users satisfied (%)")
    ax.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:,.10g}"))
    charts.add_legend(figure, ax, band)
    return figure


@charts.styled()
def map_figure(page: CapacityPage) -> Figure:
    """The people, and each cell in the colour of its main limit: the stronger, the more of the time it is short."""
    cells, frame = page.world.cells, Frame.around(page.world)
    figure, (left, right) = charts.panels(1, 2, 11, min(4.4 * frame.aspect + 1.2, 7))
    shapes, lines = list(np.stack([cells.corners_east_of(frame.west), cells.corner_lat_deg], axis=-1)), borders(frame)
    most = float(cells.people.max())
    scale = LogNorm(min(max(float(cells.people.min()), most / 1e4), most / 10), most)
    people = PolyCollection(shapes, array=cells.people, cmap="cividis", norm=scale, antialiased=False, rasterized=True)
    charts.draw_map(left, people, frame, lines, "Where the users are")
    figure.colorbar(people, ax=left, label="People in a cell", shrink=0.75, format="{x:,.10g}")

    users = np.array(list(page.unsatisfied.values()))
    main, short = users.argmax(axis=0), users.sum(axis=0) > 0
    colours = to_rgba_array(COLOURS)[main]
    colours[:, 3] = (users.sum(axis=0) * cells.people.sum() / cells.people).clip(_FAINTEST, 1) ** 0.7
    colours[~short] = to_rgba_array(_SATISFIED)
    limits = PolyCollection(shapes, facecolors=colours, linewidths=0, antialiased=False, rasterized=True)
    charts.draw_map(right, limits, frame, lines, "What leaves them unsatisfied")
    worst = np.argsort(-users.sum(axis=0), kind="stable")[:10]
    worst = worst[short[worst]]
    sizes = 400 * users.sum(axis=0)[worst] / (users.sum(axis=0).max() or 1)
    right.scatter(frame.unwrap(cells.lon_deg[worst]), cells.lat_deg[worst], sizes, "none", edgecolors="#1c2330")
    keys = [Patch(color=COLOURS[n], label=kind) for n, kind in enumerate(page.unsatisfied) if (main[short] == n).any()]
    figure.legend(handles=[*keys, Patch(color=_SATISFIED, label="none seen")], loc="outside lower right", ncols=8)
    return figure
