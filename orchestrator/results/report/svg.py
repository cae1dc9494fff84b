"""Line charts as SVG text. Matplotlib takes longer to load and lay these out than a short run takes in all."""

import html
import math
import textwrap
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from ....sims.arrays import Floats
from .plots import COLOURS, Line, Panel, Plot, places_of

_WIDTH = 1000
_LETTER = 7
"""A generous width for one."""
_DASHES = ("7 3", "2 3", "none", "9 3 2 3")
_MARKERS = (
    "m-3-3h6v6h-6z",
    "m0-4l4 7h-8z",
    "m-3.3 0a3.3 3.3 0 1 0 6.6 0a3.3 3.3 0 1 0-6.6 0z",
    "m0-4l4 4l-4 4l-4-4z",
    "m0 4l4-7h-8z",
    "m-4 0l7 4v-8z",
    "m4 0l-7 4v-8z",
)
_SHADE = 'fill="#0000001a" stroke="#777" stroke-width="0.8"'
_MOST_POINTS = 2000


@dataclass(frozen=True)
class _Axis:
    low: float
    high: float
    """Both are logarithms on a logarithmic axis."""
    log: bool
    ticks: list[float]

    @classmethod
    def around(cls, values: Floats, log: bool, whole: bool = False, limits: Sequence[float] | None = None) -> "_Axis":
        values = values[np.isfinite(values)]
        values = np.log10(values) if log else values
        low, high = limits or ((values.min(), values.max()) if len(values) else (0.0, 1.0))
        if whole:
            low, high = 0.0, max(high, 1.0)
        if not limits:
            is_flat = high - low <= 1e-9 * abs(high)
            margin = (0.3 if log else 0.05 * abs(high) or 1.0) if is_flat else 0.05 * (high - low)
            low, high = low - margin, high + margin
        ticks = _log_ticks(low, high) if log else _even_ticks(low, high, whole)
        return cls(float(low), float(high), log, ticks)

    def share(self, values: Floats | Sequence[float]) -> Floats:
        return ((np.log10(values) if self.log else np.asarray(values)) - self.low) / (self.high - self.low)


def _even_ticks(low: float, high: float, whole: bool = False) -> list[float]:
    unit = 10.0 ** math.floor(math.log10((high - low) / 5))
    step = max(next(size * unit for size in (1, 2, 5, 10) if size * unit >= (high - low) / 6), whole)
    return [number * step for number in range(math.ceil(low / step), math.floor(high / step) + 1)]


def _log_ticks(low: float, high: float) -> list[float]:
    if high - low < 0.8:
        return _even_ticks(10**low, 10**high)
    powers = range(math.floor(low), math.ceil(high) + 1, 1 + int(high - low) // 7)
    ticks = (digit * 10.0**power for power in powers for digit in ((1,) if high - low > 2.5 else (1, 2, 5)))
    return [tick for tick in ticks if low <= math.log10(tick) <= high]


def _text(x: float, y: float, content: str, anchor: str = "middle", size: int = 12) -> str:
    plain = html.escape("".join(letter if letter.isprintable() else "?" for letter in content))
    return f'<text x="{x:.1f}" y="{y:.1f}" text-anchor="{anchor}" font-size="{size}">{plain}</text>'


def _curve(x: Floats, y: Floats, place: int, markers: int) -> str:
    """A point with no neighbour always has a marker, or it would not show."""
    known = np.isfinite(y)
    follows = np.concatenate([[False], known[:-1]])
    alone = known & ~follows & ~np.concatenate([known[1:], [False]])
    marked = alone | (known & (np.arange(len(y)) % (1 + len(y) // markers) == 0))
    path = "".join(f"{'ML'[int(follows[n])]}{x[n]:.1f} {y[n]:.1f}" for n in np.flatnonzero(known))
    marks = "".join(f"M{x[n]:.1f} {y[n]:.1f}{_MARKERS[place % 7]}" for n in np.flatnonzero(marked))
    colour = COLOURS[place % 7]
    return (
        f'<path d="{path}" fill="none" stroke="{colour}" stroke-width="2" stroke-dasharray="{_DASHES[place % 4]}"/>'
        f'<path d="{marks}" fill="{colour}"/>'
    )


def _thinned(line: Line) -> Line:
    """A long line keeps the lowest and the highest point of each stretch, so that no spike is lost."""
    if len(line.y) <= _MOST_POINTS:
        return line
    stretches = np.array_split(np.arange(len(line.y)), _MOST_POINTS // 2)
    lows, highs = np.nan_to_num(line.y, nan=np.inf), np.nan_to_num(line.y, nan=-np.inf)
    kept = np.unique([[own[lows[own].argmin()], own[highs[own].argmax()]] for own in stretches])
    return line._replace(x=line.x[kept], y=line.y[kept])


def _panel(panel: Panel, plot: Plot, left: float, top: float, width: float, height: float) -> Iterator[str]:
    across = _Axis.around(np.concatenate([[], *(line.x for line in panel.lines)]), panel.log_x)
    up = _Axis.around(np.concatenate([[], *(line.y for line in panel.lines)]), panel.log_y, panel.whole, panel.y_limits)
    left, top, width, height = left + 62, top + 26, width - 78, height - 68
    bottom, places = top + height, places_of(plot.labels)
    yield _text(left + width / 2, top - 9, panel.title, size=14) + _text(left + width / 2, bottom + 33, panel.x_label)
    for tick, x in zip(across.ticks, left + width * across.share(across.ticks), strict=True):
        yield f'<path d="M{x:.1f} {top}V{bottom}" stroke="#e6e6e6"/>' + _text(x, bottom + 16, f"{tick:,.10g}")
    for tick, y in zip(up.ticks, bottom - height * up.share(up.ticks), strict=True):
        yield f'<path d="M{left} {y:.1f}h{width}" stroke="#e6e6e6"/>' + _text(left - 6, y + 4, f"{tick:,.10g}", "end")
    spans = (across.share([start, math.inf if end is None else end]).clip(0, 1) for start, end in plot.faults)
    for begin, end in dict.fromkeys((round(width * begin), round(width * end)) for begin, end in spans):
        yield f'<path d="M{left + begin} {top}H{left + end}V{bottom}H{left + begin}z" {_SHADE}/>'
    yield f'<path d="M{left} {top}V{bottom}h{width}" fill="none" stroke="#333"/>'
    for line in map(_thinned, panel.lines):
        x, y = left + width * across.share(line.x), bottom - height * up.share(line.y)
        yield _curve(x, y, places[line.label], markers=30 if len(line.x) < 200 else 6)


def _legend(plot: Plot) -> tuple[str, float]:
    """It, and its height."""
    parts, x, y = [], 62, 14
    for label, place in [*places_of(plot.labels).items(), *[("fault", None)] * bool(plot.faults)]:
        width = 60 + _LETTER * len(label)
        if x > 62 and x + width > _WIDTH:
            x, y = 62, y + 20
        if place is None:
            parts.append(f'<path d="M{x} {y - 6}h30v12h-30z" {_SHADE}/>')
        else:
            parts.append(_curve(np.linspace(x, x + 30, 3), np.full(3, y), place, markers=3))
        parts.append(_text(x + 40, y + 4, label, "start"))
        x += width
    return "".join(parts), y + 12


def as_svg(plot: Plot) -> bytes:
    (legend, top), width, height = _legend(plot), _WIDTH // plot.columns, 100 * plot.row_height
    parts = [legend]
    for number, panel in enumerate(plot.panels):
        row, column = divmod(number, plot.columns)
        parts += _panel(panel, plot, column * width, top + row * height, width, height)
    bottom = top + math.ceil(len(plot.panels) / plot.columns) * height
    for line in textwrap.wrap(plot.footnote, _WIDTH // _LETTER, break_on_hyphens=False):
        parts.append(_text(62, bottom + 12, line, "start"))
        bottom += 18
    size = f"{_WIDTH} {bottom:.0f}"
    head = f'<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 {size}" font-family="system-ui, sans-serif">'
    return f"{head}{''.join(parts)}</svg>".encode()
