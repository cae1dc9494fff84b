"""Named constellations, radios and gateways, with their sources."""

import math
from typing import Any


def _shell(altitude_km: float, inclination_deg: float, planes: int, per_plane: int, **more: Any) -> dict[str, Any]:
    return {
        "altitude_km": altitude_km,
        "inclination_deg": inclination_deg,
        "planes": planes,
        "satellites_per_plane": per_plane,
        **more,
    }


# Operators do not publish one phasing. Delta shells take 1, and star shells shift neighbours by half a spacing.
CONSTELLATIONS: dict[str, list[dict[str, Any]]] = {
    # Leyva-Mayorga et al., Table I: Starlink's first shell, with no offset between planes.
    "paper": [_shell(550, 53, 72, 22)],
    # SpaceX, FCC file SAT-MOD-20200417-00037.
    "starlink": [
        _shell(550, 53, 72, 22, phasing=1),
        # Between the planes of the shell above, or its satellites would start in pairs, 10 km apart.
        _shell(540, 53.2, 72, 22, phasing=1, raan_deg=2.5),
        _shell(570, 70, 36, 20, phasing=1),
        _shell(560, 97.6, 6, 58, phasing=1),
        # Turned as far as can be from the planes of the shell above, whose altitude and inclination it shares.
        _shell(560, 97.6, 4, 43, phasing=1, raan_deg=15),
    ],
    # OneWeb, FCC file SAT-MPL-20200526-00062: the polar shell of the first phase.
    "oneweb": [_shell(1200, 87.9, 12, 49, pattern="star", phasing=6)],
    # Kuiper Systems, FCC file SAT-LOA-20190704-00057.
    "kuiper": [
        _shell(630, 51.9, 34, 34, phasing=1),
        _shell(610, 42, 36, 36, phasing=1),
        _shell(590, 33, 28, 28, phasing=1),
    ],
    # Telesat, FCC file SAT-MPL-20200526-00053: the full constellation.
    "telesat": [_shell(1015, 98.98, 27, 13, phasing=1), _shell(1325, 50.88, 40, 33, phasing=1)],
    # Iridium NEXT without spares, as in CelesTrak's elements. The real planes are 31.6 degrees apart, not 30.
    "iridium": [_shell(780, 86.4, 6, 11, pattern="star", phasing=3)],
}


def _noise_dbw(antenna_k: float, noise_figure_db: float, bandwidth_mhz: float) -> float:
    system_k = antenna_k + 290 * (10 ** (noise_figure_db / 10) - 1)
    return 10 * math.log10(1.380649e-23 * system_k * bandwidth_mhz * 1e6)


def _power_w(eirp_dbw_per_mhz: float, gain_dbi: float, bandwidth_mhz: float) -> float:
    return 10 ** ((eirp_dbw_per_mhz - gain_dbi) / 10) * bandwidth_mhz


# The beamwidths are those of TR 38.821's set 1 at the same gain.
RADIOS: dict[str, dict[str, Any]] = {
    # Leyva-Mayorga et al., Table I.
    "paper": {
        "frequency_ghz": 2,
        "bandwidth_mhz": 30,
        "power_w": 75.35,
        "satellite_gain_dbi": 30,
        "user_gain_dbi": 0,
        "atmospheric_loss_db": 0.5,
        "pointing_loss_db": 3,
        "other_loss_db": 0,
        "noise_dbw": -122.2,
        "beamwidth_deg": 4.4127,
        "terminal": "omni",
    },
    # 3GPP TR 38.821, case SC9: set-1 LEO-600 to a handheld. Other losses: shadowing 3 dB, scintillation 2.2 dB.
    "3gpp-s-band": {
        "frequency_ghz": 2,
        "bandwidth_mhz": 30,
        "power_w": _power_w(34, 30, 30),
        "satellite_gain_dbi": 30,
        "user_gain_dbi": 0,
        "atmospheric_loss_db": 0.1,
        "pointing_loss_db": 0,
        "other_loss_db": 5.2,
        "noise_dbw": _noise_dbw(290, 7, 30),
        "beamwidth_deg": 4.4127,
        "terminal": "omni",
    },
    # 3GPP TR 38.821, case SC6: set-1 LEO-600 to a VSAT. Other losses: scintillation.
    "3gpp-ka-band": {
        "frequency_ghz": 20,
        "bandwidth_mhz": 400,
        "power_w": _power_w(4, 38.5, 400),
        "satellite_gain_dbi": 38.5,
        "user_gain_dbi": 39.7,
        "atmospheric_loss_db": 0.5,
        "pointing_loss_db": 0,
        "other_loss_db": 0.3,
        "noise_dbw": _noise_dbw(150, 1.2, 400),
        "beamwidth_deg": 1.7647,
        "terminal": "dish",
    },
    # Measured: the band and its channels (Humphreys et al. 2023). From the filings, as others quote them: the flux.
    # The rest are estimates: the beams, both antennas, a G/T of 9 dB/K, and the MODCODs, which stand in for its own.
    "starlink-like": {
        "frequency_ghz": 11.7,
        "bandwidth_mhz": 240,
        "channels": 8,
        "beams": 32,
        "power_w": None,
        "flux_dbw_m2_mhz": -122,
        "satellite_gain_dbi": 37,
        "beamwidth_deg": 2,
        "user_gain_dbi": 33,
        "terminal": "dish",
        "atmospheric_loss_db": 0,
        "pointing_loss_db": 0,
        "other_loss_db": 0,
        "noise_dbw": _noise_dbw(10 ** ((33 - 9) / 10), 0, 240),
        "modcod": "dvb-s2x",
        "roll_off": 0.1,
    },
}

# Cities that spread over the paper's region. They stand for no operator's sites.
GATEWAYS: list[dict[str, Any]] = [
    {"name": "Frankfurt", "lat_deg": 50.11, "lon_deg": 8.68},
    {"name": "Madrid", "lat_deg": 40.42, "lon_deg": -3.70},
    {"name": "Rome", "lat_deg": 41.90, "lon_deg": 12.50},
    {"name": "Warsaw", "lat_deg": 52.23, "lon_deg": 21.01},
    {"name": "Athens", "lat_deg": 37.98, "lon_deg": 23.73},
]
