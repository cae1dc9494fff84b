import numpy as np
import pytest
from fairbeam.sims.radio.budget import rate_bps, snr_db
from fairbeam.sims.scenario.loading import load_scenario
from pytest import approx


def radio(preset, **keys):
    return load_scenario("europe", {"radio": {"preset": preset, **keys}}).radio


@pytest.mark.parametrize(("preset", "expected_db"), [("3gpp-s-band", 6.6), ("3gpp-ka-band", 8.5)])
def test_presets_match_3gpp_calibration(preset, expected_db):
    # TR 38.821, Table 6.1.3.3-1, cases SC9 and SC6: 600 km at 30 degrees of elevation.
    assert snr_db(radio(preset), 1_075_100) == approx(expected_db, abs=0.1)


def test_the_papers_radio_is_case_sc9_with_other_losses():
    assert snr_db(radio("paper", other_loss_db=5.3 - 3.5), 1_075_100) == approx(6.6, abs=0.1)
    # By hand: 48.77 dBW - 153.28 dB - 3.5 dB + 122.2 dB = 14.19 dB at 550 km.
    assert rate_bps(radio("paper"), np.array([550e3, 1075.1e3])) == approx([143.08e6, 89.32e6], rel=1e-4)


def test_noise_follows_the_bandwidth_unless_it_is_set():
    assert radio("paper", bandwidth_mhz=300).noise_dbw == approx(-112.2)
    assert radio("paper", bandwidth_mhz=300, noise_dbw=-120).noise_dbw == -120
