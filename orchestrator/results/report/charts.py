"""Drawing with Matplotlib and no display: the figures that are saved as files, and what its other users share."""

import contextlib
import io
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullFormatter

from ....sims.arrays import Floats
from ....sims.progress import stage
from ...store.folder import Run
from ...store.writer import write_whole
from .atlas import Frame, borders
from .map_data import NO_SERVICE
from .plots import COLOURS, Plot, colour_range, labels_of, places_of, throughput_of

_DASHES = ("--", ":", "-", "-.")
_SHADE: Any = {"facecolor": "#0000001a", "edgecolor": "#777777"}
_STYLE: Any = {
    "text.parse_math": False,  # names from users' files stay text
    "font.size": 9,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "grid.color": "#e6e6e6",
    "legend.frameon": False,
    "lines.markersize": 4,
    "svg.hashsalt": "fairbeam",
}


@contextlib.contextmanager
def styled() -> Iterator[None]:
    with matplotlib.rc_context(_STYLE):
        yield


def panels(rows: int, columns: int, width: float, height: float, **options: Any) -> tuple[Figure, Any]:
    figure = Figure((width, height), layout="constrained")
    return figure, figure.subplots(rows, columns, squeeze=False, **options).ravel()


def looks(names: Sequence[str]) -> dict[str, dict[str, Any]]:
    return {
        name: {"color": COLOURS[place % 7], "linestyle": _DASHES[place % 4], "marker": "s^oDvPX"[place % 7]}
        for name, place in places_of(names).items()
    }


def panels_for(count: int, columns: int, width: float, row_height: float) -> tuple[Figure, Any]:
    """As many rows as `count` panels need."""
    rows = -(-count // columns)
    figure, axes = panels(rows, columns, width, rows * row_height)
    for unused in axes[count:]:
        unused.remove()
    return figure, axes[:count]


def log_scale(axis: Any) -> None:
    """Plain numbers on a logarithmic axis."""
    axis.axes.set(**{f"{axis.axis_name}scale": "log"})
    _plain_ticks(axis)


def _plain_ticks(axis: Any) -> None:
    low, high = axis.get_view_interval()
    axis.set_major_locator(LogLocator(subs=(1,) if high > 1000 * low else (1, 2, 5) if high > 5 * low else "all"))
    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:,.10g}"))
    axis.set_minor_formatter(NullFormatter())


def add_legend(figure: Figure, axes: Any, extra: Sequence[Any] = ()) -> None:
    handles = [*axes.get_lines(), *extra]
    figure.legend(
        handles, [handle.get_label() for handle in handles], loc="outside upper center", ncols=min(len(handles), 5)
    )


@styled()
def save(figure: Figure, path: Path) -> None:
    with stage(f"drawing {path.name}"):
        write_whole(path, lambda draft: figure.savefig(draft, dpi=130))


@styled()
def as_svg(figure: Figure) -> bytes:
    buffer = io.BytesIO()
    figure.savefig(buffer, format="svg", dpi=130, metadata={"Date": None})
    return buffer.getvalue()


def draw_map(ax: Any, layer: PolyCollection, frame: Frame, lines: list[Floats], title: str) -> None:
    ax.add_collection(layer, autolim=False)
    ax.add_collection(LineCollection(lines, colors="#333333", linewidths=0.4), autolim=False)
    ax.set(xlim=(frame.west, frame.east), ylim=(frame.south, frame.north), title=title, box_aspect=frame.aspect)
    ax.set(xlabel="Longitude (degrees east)", ylabel="Latitude (degrees north)")
    ax.grid(False)


@styled()
def map_figure(runs: Sequence[Run], slot: int) -> Figure:
    """The users, then each run's throughput on one scale."""
    cells, frame = runs[0].world.cells, Frame.around(runs[0].world)
    columns = min(len(runs) + 1, 2 if frame.aspect < 0.6 else 3)
    rows = -(-(len(runs) + 1) // columns)
    figure, axes = panels(rows, columns, 12, rows * (10.5 / columns * frame.aspect + 0.7))
    shapes, lines = np.stack([cells.corners_east_of(frame.west), cells.corner_lat_deg], axis=-1), borders(frame)
    colours = matplotlib.colormaps["viridis"].with_extremes(bad=NO_SERVICE)
    users, scale = runs[0].users(slot), LogNorm(*colour_range(runs, [slot]))
    active = users > 0 if users.any() else users == 0
    layers = [("Active users", users, matplotlib.colormaps["cividis"], LogNorm(1, max(users.max(), 2)))]
    layers += [
        (label, throughput_of(run, [slot])[0], colours, scale) for run, label in zip(runs, labels_of(runs), strict=True)
    ]
    for number, (ax, (title, values, colour_map, norm)) in enumerate(zip(axes, layers, strict=False)):
        layer = PolyCollection(
            list(shapes[active]), array=values[active], cmap=colour_map, norm=norm, antialiased=False, rasterized=True
        )
        draw_map(ax, layer, frame, lines, title)
        label = "Throughput of a user (kbit/s)" if number else "Users in a cell"
        _plain_ticks(
            figure.colorbar(layer, ax=ax, label=label, shrink=0.75, extend="both" if number else "neither").ax.yaxis
        )
    for ax in axes[len(layers) :]:
        ax.axis("off")
    key = Patch(color=NO_SERVICE, label=f"no frames in slot {slot}")
    figure.legend(handles=[key], loc="lower right" if len(axes) > len(layers) else "outside lower right")
    return figure


@styled()
def figure_of(plot: Plot) -> Figure:
    (figure, axes), look = panels_for(len(plot.panels), plot.columns, 10, plot.row_height), looks(plot.labels)
    for ax, panel in zip(axes, plot.panels, strict=True):
        for line in panel.lines:
            ax.plot(line.x, line.y, label=line.label, markevery=1 + len(line.x) // 30, **look[line.label])
        ax.set(xlabel=panel.x_label, title=panel.title, ylim=panel.y_limits)
        for axis in [ax.xaxis] * panel.log_x + [ax.yaxis] * panel.log_y:
            log_scale(axis)
        if panel.whole:
            ax.set_ylim(-0.04 * max(ax.get_ylim()[1], 1), max(ax.get_ylim()[1], 1))
            ax.yaxis.set_major_locator(MaxNLocator(5, integer=True))
        limits = ax.get_xlim()
        for start, end in plot.faults:
            ax.axvspan(start, limits[1] if end is None else end, lw=0.8, **_SHADE)
        ax.set_xlim(limits)
    if plot.footnote:
        figure.supxlabel(plot.footnote, fontsize=8, wrap=True)
    add_legend(figure, axes[-1], [Patch(label="fault", **_SHADE)] * bool(plot.faults))
    return figure
