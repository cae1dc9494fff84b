"""The radio's part in an explanation: the link budget, missing links, and interferers."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from ....sims.radio.budget import budget_db
from ....sims.radio.chain import Pairs
from ....sims.sky import earth
from ....sims.world import Sky
from ...store.folder import Run

_INTERFERERS = 5


def _pairs_of(sky: Sky, slot: int, cell: int) -> tuple[list[int], Pairs]:
    """The satellites that stay in view of one cell."""
    ids, pairs = sky.in_view(slot)
    own = pairs.cell == cell
    return ids[pairs.satellite[own]].tolist(), Pairs(
        pairs.cell[own], pairs.satellite[own], pairs.range_m[own], pairs.track_m
    )


def link_budget(sky: Sky, slot: int, cell: int, satellite: int) -> dict[str, Any]:
    """From the satellite's power to the link's rate. The terms add up to the SNR."""
    names, pairs = _pairs_of(sky, slot, cell)
    rating, k = sky.chain.rate(pairs), names.index(satellite)
    scan_db, rain_db = (0.0 if loss is None else float(loss[k]) for loss in (rating.scan_loss_db, rating.rain_db))
    return {
        "satellite": satellite,
        "range_km": float(pairs.range_m[k]) / 1000,
        "terms_db": budget_db(sky.world.scenario.radio, float(pairs.range_m[k]), scan_db, rain_db),
        "snr_db": 10 * math.log10(rating.snr[k]),
        "margin_db": sky.antennas.modem.margin_db,
        "modcod": sky.antennas.modem.name_of(float(rating.snr[k])),
        "rate_bps": float(rating.rate_bps[k]),
    }


def without_link(sky: Sky, slot: int, cell: int, unfed: Mapping[int, str]) -> list[dict[str, Any]]:
    """Each satellite that is above the mask at the cell's centre when the slot starts or ends, but has no link.

    `unfed` has the reason for each satellite that traffic cannot reach.
    """
    world, scenario = sky.world, sky.world.scenario
    up, mask_deg = (
        earth.zenith(world.cells.lat_deg[cell], world.cells.lon_deg[cell]),
        scenario.constellation.min_elevation_deg,
    )
    begin_deg, end_deg = (earth.look(up, sky.positions_m(end * scenario.slot_s))[0] for end in (slot, slot + 1))
    names, pairs = _pairs_of(sky, slot, cell)
    rating, serving, limit_deg = sky.chain.rate(pairs), sky.serving(slot), scenario.radio.gso_avoidance_deg
    rows = []
    for n in np.flatnonzero((begin_deg >= mask_deg) | (end_deg >= mask_deg)).tolist():
        name = int(world.elements.satellite[n])
        k = names.index(name) if name in names else None
        if not serving[n]:
            why = (
                "it falls during the slot"
                if np.isnan(begin_deg[n] + end_deg[n])
                else "it is not over the region (region.satellites)"
            )
        elif k is None and min(begin_deg[n], end_deg[n]) < mask_deg:
            why = (
                f"it {'rises above' if begin_deg[n] < mask_deg else 'sets below'} {mask_deg:g} degrees during the slot"
            )
        elif k is None:
            why = f"a corner of the cell sees it below {mask_deg:g} degrees"
        elif rating.clear_of_arc is not None and not rating.clear_of_arc[k]:
            why = f"it comes within {limit_deg:g} degrees of the geostationary arc (radio.gso_avoidance_deg)"
        elif not rating.rate_bps[k]:
            why = f"its SNR of {10 * math.log10(rating.snr[k]):.1f} dB is too low for any MODCOD (radio.modcod)"
        elif name in unfed:
            why = unfed[name]
        else:
            continue
        highest_deg = float(np.nanmax([begin_deg[n], end_deg[n]]))
        rows.append({"satellite": name, "name": world.elements.name[n], "elevation_deg": highest_deg, "reason": why})
    return sorted(rows, key=lambda row: -row["elevation_deg"])


def interference_of(run: Run, sky: Sky, slot: int, cell: int, server: int) -> dict[str, Any]:
    """The cell's signal, and the beams that add most to its interference, on average over its frames."""
    cells = run.world.all_cells
    lit_beams = sky.truth(slot, sky.links(slot)).lit_beams(run.plans(slot))
    entry = int(lit_beams.find(np.array([cell]), np.array([server]))[0])
    added = lit_beams.interferers(entry)
    up = lit_beams.targets.up.T
    return {
        "snr_db": 10 * math.log10(lit_beams.snr[entry]),
        "sinr_db": 10 * math.log10(lit_beams.snr[entry] / (1 + added.sum())),
        "interferers": [
            {
                "satellite": int(lit_beams.satellite[other]),
                "cell": int(lit_beams.cell[other]),
                "lat_deg": float(cells.lat_deg[lit_beams.cell[other]]),
                "lon_deg": float(cells.lon_deg[lit_beams.cell[other]]),
                "distance_km": float(earth.arc_m(up[other], up[entry])) / 1000,
                "inr_db": 10 * math.log10(added[other]),
                "share": float(added[other] / added.sum()),
            }
            for other in np.argsort(-added, kind="stable")[:_INTERFERERS]
            if added[other] > 0
        ],
    }
