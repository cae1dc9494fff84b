"""The report's line charts, read back from their SVG."""

import re
from xml.etree import ElementTree

import numpy as np
import pytest
from fairbeam.orchestrator.results.report.plots import Line, Panel, Plot
from fairbeam.orchestrator.results.report.svg import as_svg

SVG = "{http://www.w3.org/2000/svg}"
LABEL = "</text><script>$x & \0"


def drawn(y, log=False):
    """The heights of the line's points, and of the ticks by their values."""
    line = Line(LABEL, np.arange(float(len(y))), np.array(y, float))
    root = ElementTree.fromstring(as_svg(Plot([LABEL], [Panel("", "", [line], log_y=log)], 1, 3, [(1, None)])))
    texts = root.findall(f"{SVG}text")
    assert texts[0].text == LABEL.replace("\0", "?")
    path = [own.get("d") for own in root.findall(f"{SVG}path") if own.get("stroke-dasharray")][-1]
    ticks = {
        float(own.text.replace(",", "")): float(own.get("y")) - 4 for own in texts if own.get("text-anchor") == "end"
    }
    return np.array(re.findall(r"[ML]\S+ ([\d.]+)", path), float), ticks


@pytest.mark.parametrize("seed", range(20))
def test_each_point_lies_where_the_ticks_say(seed):
    rng, log = np.random.default_rng(seed), bool(seed % 2)
    y = 10 ** (rng.uniform(-5, 5) + 10 ** rng.uniform(-2, 1) * rng.random(12))
    heights, ticks = drawn(y, log)
    scale = np.log if log else np.asarray
    assert 2 <= len(ticks) <= 9
    assert heights == pytest.approx(
        np.polyval(np.polyfit(scale(list(ticks)), list(ticks.values()), 1), scale(y)), abs=0.4
    )


@pytest.mark.parametrize("y", [[0], [5, 5], [np.nan], [1, np.nan, 2], []])
def test_a_line_with_few_values_or_none_is_drawn(y):
    heights, ticks = drawn(y)
    assert len(heights) == np.isfinite(y).sum() and len(ticks) >= 2


def test_a_long_line_keeps_its_spike():
    heights, ticks = drawn(np.arange(50_000) == 31_337)
    assert len(heights) <= 2000 and heights.min() == pytest.approx(ticks[1], abs=0.1)
