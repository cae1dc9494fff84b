"""The charts of one or more runs, drawn with Matplotlib and no display."""

import contextlib
import io
from collections import Counter
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
import pyarrow as pa
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullFormatter

from ....agents.policies import POLICIES
from ....sims.arrays import Floats, Ints
from ....sims.metrics import percentiles
from ....sims.progress import stage
from ...engine import figures
from ...engine.outcome import Fault
from ...store.folder import Run
from ...store.tables import arrays_of, records_of
from ...store.writer import write_whole
from ..conditions import different_worlds
from .atlas import Frame, borders
from .map_data import NO_SERVICE

_COLOURS = ("#E69F00", "#56B4E9", "#0072B2", "#D55E00", "#009E73", "#CC79A7", "#000000")
"""Okabe and Ito's palette for colour-blind readers. Markers and dashes repeat what the colour says."""
_DASHES = ("--", ":", "-", "-.")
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
    """A built-in policy looks the same in every figure."""
    others = [name for name in names if name not in POLICIES]
    first = len(POLICIES) if len(others) < len(names) else 0
    built_in = list(POLICIES)
    places = {name: built_in.index(name) if name in POLICIES else first + others.index(name) for name in names}
    return {
        name: {"color": _COLOURS[place % 7], "linestyle": _DASHES[place % 4], "marker": "s^oDvPX"[place % 7]}
        for name, place in places.items()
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


def labels_of(runs: Sequence[Run]) -> list[str]:
    repeats = Counter(run.policy for run in runs)
    one_world = not different_worlds(runs)
    return [run.policy if one_world and repeats[run.policy] == 1 else f"{run.policy} ({run.path})" for run in runs]


def spaced(count: int, most: int) -> list[int]:
    """At most `most` of the slots from 0 to `count - 1`, evenly spaced and ending with the last."""
    return sorted({int(slot) for slot in np.linspace(count - 1, 0, min(count, max(most, 1))).round()})


def _throughput(run: Run, slots: Sequence[int]) -> tuple[Floats, Ints]:
    """For every cell in some slots, its users' throughput in kbit/s and their number."""
    users = [run.users(slot) for slot in slots]
    rates = [run.schedule(slot).throughput_bps(own, run.scenario.rules) for slot, own in zip(slots, users, strict=True)]
    return np.concatenate(rates) / 1000, np.concatenate(users)


def colour_range(runs: Sequence[Run], slots: Sequence[int]) -> tuple[float, float]:
    """One scale in kbit/s for all policies, which leaves out the extreme cells."""
    rates = np.concatenate([_throughput(run, [k for k in slots if k < run.finished_slots] or [0])[0] for run in runs])
    low, high = np.percentile(rates[rates > 0], [1, 99]) if rates.any() else (1.0, 10.0)
    high = min(max(high, 2 * low), max(run.scenario.rules.user_bps for run in runs) / 1000)
    return float(min(low, high / 2)), float(high)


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
    users, scale = np.maximum(runs[0].users(slot), 1), LogNorm(*colour_range(runs, [slot]))
    layers = [("Active users", users, matplotlib.colormaps["cividis"], LogNorm(1, max(users.max(), 2)))]
    layers += [
        (label, _throughput(run, [slot])[0], colours, scale) for run, label in zip(runs, labels_of(runs), strict=True)
    ]
    for number, (ax, (title, values, colour_map, norm)) in enumerate(zip(axes, layers, strict=False)):
        layer = PolyCollection(
            list(shapes), array=values, cmap=colour_map, norm=norm, antialiased=False, rasterized=True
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
def distribution_figure(runs: Sequence[Run]) -> Figure:
    figure, (ax,) = panels(1, 1, 10, 3.4)
    shares = np.linspace(0.1, 99.9, 400)
    for run, (label, look) in zip(runs, looks(labels_of(runs)).items(), strict=False):
        rates, users = _throughput(run, spaced(run.finished_slots, 600_000 // len(run.world.cells)))
        values = percentiles(rates, users, shares.tolist())
        ax.plot(values[values > 0], shares[values > 0], label=label, markevery=0.15, **look)
    ax.set(xlabel="Throughput of a user (kbit/s)", ylabel="Users at or below it (%)", ylim=(0, 100))
    if any(len(line.get_xdata()) for line in ax.get_lines()):
        log_scale(ax.xaxis)
    add_legend(figure, ax)
    return figure


def _over_time(ax: Any, runs: Sequence[Run], shown: figures.Figure, title: str, log: bool) -> None:
    for run, (name, look) in zip(runs, looks(labels_of(runs)).items(), strict=False):
        slots = run.table("slots")
        values = np.array(slots[shown.name].to_pylist(), float) * shown.unit.factor
        values[(values <= 0) & log] = np.nan
        ax.plot(np.arange(len(slots)) * run.scenario.slot_s, values, label=name, markevery=1 + len(slots) // 30, **look)
    ax.set(xlabel="Time (s)", title=title)
    if log and any(np.isfinite(line.get_ydata()).any() for line in ax.get_lines()):
        log_scale(ax.yaxis)
    elif shown.kind is int:
        ax.set_ylim(-0.04 * max(ax.get_ylim()[1], 1), max(ax.get_ylim()[1], 1))
        ax.yaxis.set_major_locator(MaxNLocator(5, integer=True))


def with_values(wanted: Sequence[figures.Figure], tables: Sequence[pa.Table]) -> list[figures.Figure]:
    """Those that some slot has."""
    return [shown for shown in wanted if any(table[shown.name].null_count < len(table) for table in tables)]


def faults_of(runs: Sequence[Run]) -> list[Fault]:
    """Each fault once. One that was ended in mid-run has that end, which its first slots did not know."""
    faults = {}
    for run in runs:
        ends_s = {fault[:4]: fault.end_s for fault in map(Fault.of_event, run.timeline.at(run.finished_slots).event)}
        for fault in records_of(run.table("faults"), Fault):
            faults[fault._replace(end_s=ends_s.get(fault[:4], fault.end_s)) if run.changes else fault] = None
    return list(faults)


@styled()
def timeline_figure(runs: Sequence[Run]) -> Figure:
    charted = with_values(
        [shown for shown in figures.FIGURES.values() if shown.chart], [run.table("slots") for run in runs]
    )
    figure, axes = panels_for(len(charted), 2, 10, 2.125)
    spans = {(fault.start_s, fault.end_s) for fault in faults_of(runs)}
    for ax, shown in zip(axes, charted, strict=True):
        _over_time(ax, runs, shown, shown.title, shown.log_scale)
        limits = axes[0].get_xlim()
        for start_s, end_s in spans:
            ax.axvspan(
                start_s, limits[1] if end_s is None else end_s, facecolor="#0000001a", edgecolor="#777777", lw=0.8
            )
        ax.set_xlim(limits)
    add_legend(figure, axes[0], [Patch(facecolor="#0000001a", edgecolor="#777777", label="fault")] * bool(spans))
    return figure


@styled()
def network_figure(runs: Sequence[Run]) -> Figure:
    figure, (delays, count, size) = panels(1, 3, 10, 3.2)
    shares = np.linspace(0, 100, 201)
    for run, (label, look) in zip(runs, looks(labels_of(runs)).items(), strict=False):
        slots = spaced(run.finished_slots, int(500_000 // max(run.summary["messages"], 1)))
        sent = [arrays_of(run.table("messages", slot).select(["sent_s", "arrived_s"])) for slot in slots[-200:]]
        delay_ms = np.concatenate([own["arrived_s"] - own["sent_s"] for own in sent]) * 1000
        arrived = delay_ms[~np.isnan(delay_ms)]
        if len(arrived):  # the curve ends below 100% by the share that was lost
            delays.plot(
                np.percentile(arrived, shares),
                shares * len(arrived) / len(delay_ms),
                label=label,
                markevery=0.2,
                **look,
            )
    delays.set(xlabel="Delay (ms)", title="Messages that have arrived (%)", ylim=(0, 102))
    _over_time(count, runs, figures.FIGURES["messages"], "Messages a slot", log=True)
    _over_time(size, runs, figures.FIGURES["bytes"], "Control traffic (kB a slot)", log=True)
    add_legend(figure, count)
    return figure
