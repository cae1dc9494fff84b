"""Maps that only some runs have: each cell's SINR, the beams of one frame, and the demand that is met."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.collections import PolyCollection
from matplotlib.colors import Normalize
from matplotlib.figure import Figure

from ....sims.arrays import Floats
from ....sims.radio.lit_beams import LitBeams
from ....sims.sky import earth
from ....sims.slot import Plan
from ....sims.world import Sky
from ...store.folder import Run
from .atlas import Frame, borders
from .charts import draw_map, panels_for, styled
from .plots import labels_of


class _Key(NamedTuple):
    label: str
    limits: tuple[float, float] | None = None


_SINR = _Key("SINR (dB)")
_OUTLINE = np.linspace(0, 2 * np.pi, 20, endpoint=False)


@styled()
def sinr_figure(runs: Sequence[Run], slot: int) -> Figure:
    """For each run, the SINR at which each cell would have its radio's mean rate."""
    layers = []
    for run in runs:
        schedule, sky = run.schedule(slot), Sky(run.world)
        rate_bps = schedule.rate_bps
        if run.scenario.backhaul.is_on:  # the stored rates are those after backhaul
            lit_beams = sky.truth(slot, sky.links(slot)).lit_beams(run.plans(slot))
            rate_bps = lit_beams.rate_bps[lit_beams.find(schedule.cell, schedule.satellite)]
        layers.append((_cell_shapes(run)[schedule.cell], 10 * np.log10(sky.antennas.modem.sinr_of(rate_bps))))
    return _maps(runs, layers, [f"{label}, slot {slot}" for label in labels_of(runs)], antialiased=False)


@styled()
def frame_figure(runs: Sequence[Run], slot: int) -> Figure:
    """For each run, where the beams of the slot's middle frame are within 3 dB of their peak."""
    layers, titles = [], []
    for run, label in zip(runs, labels_of(runs), strict=True):
        frame = run.scenario.rules.frames // 2
        lit_beams = _one_frame(run, slot, frame)
        outlines = _outlines(lit_beams, Frame.around(run.world))
        layers.append((np.repeat(outlines, lit_beams.frames, axis=0), 10 * np.log10(lit_beams.sinr)))
        lit = lit_beams.frames[lit_beams.cell < len(run.world.cells)].sum()
        titles.append(f"{label}: {lit:,} beams in frame {frame} of slot {slot}")
    return _maps(runs, layers, titles, alpha=0.8, edgecolors="#222222", linewidths=0.2)


@styled()
def demand_figure(runs: Sequence[Run], slot: int) -> Figure:
    """For each run, the share of its demand that each cell gets."""
    layers = []
    for run in runs:
        rules, users = run.scenario.rules, run.users(slot)
        met = 100 * run.schedule(slot).throughput_bps(users, rules) / rules.user_bps
        layers.append((_cell_shapes(run)[users > 0], met[users > 0]))
    titles = [f"{label}, slot {slot}" for label in labels_of(runs)]
    return _maps(runs, layers, titles, _Key("Demand met (%)", (0, 100)), antialiased=False)


def _cell_shapes(run: Run) -> Floats:
    cells = run.world.cells
    return np.stack([cells.corners_east_of(Frame.around(run.world).west), cells.corner_lat_deg], axis=-1)


def _one_frame(run: Run, slot: int, frame: int) -> LitBeams:
    sky = Sky(run.world)
    plans = {
        name: Plan.of(plan.beams.take(plan.beams.frame == frame))
        for name, plan in run.plans(slot).items()
        if plan.beams is not None
    }
    return sky.truth(slot, sky.links(slot)).lit_beams(plans)


def _outlines(lit_beams: LitBeams, frame: Frame) -> Floats:
    """[entries, points, 2] Longitudes and latitudes where each beam's half-power cone meets the ground."""
    targets, half = lit_beams.targets, math.radians(lit_beams.airspace.antennas.beamwidth_deg / 2)
    axis, origin_m = targets.axis.T[:, None], np.repeat(targets.origin_m, np.diff(targets.start), axis=0)[:, None]
    across = np.cross(axis, np.eye(3)[np.abs(axis).argmin(axis=-1)])
    across /= np.linalg.norm(across, axis=-1, keepdims=True)
    rim = np.cos(_OUTLINE)[:, None] * across + np.sin(_OUTLINE)[:, None] * np.cross(axis, across)
    rays = math.cos(half) * axis + math.sin(half) * rim
    nearest_m = -(rays * origin_m).sum(axis=-1)
    clearance = nearest_m**2 - (origin_m**2).sum(axis=-1) + (targets.ground_m**2).sum(axis=0)[:, None]
    lat, lon = earth.nadir_deg(origin_m + (nearest_m - np.sqrt(clearance.clip(0)))[..., None] * rays)
    return np.stack([frame.unwrap(lon[:, :1]) + earth.wrap_deg(lon - lon[:, :1]), lat], axis=-1)


def _maps(
    runs: Sequence[Run], layers: Sequence[tuple[Floats, Floats]], titles: Sequence[str], key: _Key = _SINR, **look: Any
) -> Figure:
    """A panel of shapes and their values for each run, all on one scale."""
    frame, columns = Frame.around(runs[0].world), min(len(runs), 2)
    figure, axes = panels_for(len(runs), columns, 10, min(8.6 / columns * frame.aspect, 7) + 0.6)
    every = np.concatenate([values for _, values in layers])
    low, high = np.percentile(every, [1, 99]) if len(every) else (0, 1)
    scale, lines, drawn = Normalize(*key.limits or (math.floor(low), math.floor(high) + 1)), borders(frame), []
    for ax, title, (shapes, values) in zip(axes, titles, layers, strict=True):
        drawn.append(PolyCollection(list(shapes), array=values, cmap="viridis", norm=scale, rasterized=True, **look))
        draw_map(ax, drawn[-1], frame, lines, title)
    figure.colorbar(drawn[0], ax=axes, label=key.label, shrink=0.6, extend="neither" if key.limits else "both")
    return figure
