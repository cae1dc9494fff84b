"""Compiling the kernels, which the first run after an install must do: say so, and use a second core.

Run as a program, this compiles the kernels that a slot needs last, into Numba's cache.
"""

import contextlib
import logging
import os
import subprocess
import sys
from collections.abc import Iterator
from typing import Any

import numpy as np
from numba.core import event

from ...agents.allocation.market import prices, rounding, starting
from ...agents.allocation.market.solver import market_of
from ...agents.allocation.offer import frame_steps
from ...agents.base import TOY
from ...sims.progress import stage
from ...sims.radio.lit_beams import LitBeams
from ...sims.slot import plans_of
from ...sims.threads import thread_count

log = logging.getLogger("fairbeam")


def _load_first_half() -> None:
    market = market_of(TOY)
    guess = starting.first_guess(market, len(TOY.links.satellites))
    starting.draw_cells(market, guess, 1.0)
    prices.descend(prices.narrowed(market, guess, 1.0), guess, 0.1, 0.1)


def _load_second_half() -> None:
    assert TOY.airspace is not None
    market, steps = market_of(TOY), frame_steps(TOY.rules.most)
    offers = rounding.take_offers(market, steps, np.ones(len(TOY.links.satellites)))
    rounding.improve(market, offers, 1.0, False)
    plans = plans_of(TOY.links, rounding.share_whole(market, steps, offers)[0])
    LitBeams.of(TOY.airspace, TOY.links, TOY.rules, plans, {}).sinr.sum()


class _Watch(event.Listener):
    """Numba tells it of each function that was not in the cache."""

    def __init__(self) -> None:
        self.compiling = False
        self.helper: subprocess.Popen[Any] | None = None

    def on_start(self, event: Any) -> None:
        if self.compiling or not event.data["dispatcher"].py_func.__module__.startswith("fairbeam."):
            return
        self.compiling = True
        log.info("Compiling fairbeam's kernels. This is done once, and takes up to a minute.")
        if thread_count() > 1:
            quiet: Any = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
            with contextlib.suppress(OSError):  # this process then compiles them all
                self.helper = subprocess.Popen([sys.executable, "-P", "-m", __name__], **quiet)

    def on_end(self, event: Any) -> None:
        pass


@contextlib.contextmanager
def compiling_ahead() -> Iterator[None]:
    """If anything within has to be compiled, then so have the kernels that every slot needs. Both are done at once."""
    watch = _Watch()
    try:
        with event.install_listener("numba:compile", watch):
            yield
        if watch.helper is not None:
            with stage("compiling"):
                _load_first_half()
                watch.helper.wait()
    finally:
        if watch.helper is not None:
            watch.helper.kill()
            watch.helper.wait()


if __name__ == "__main__":
    _load_second_half()
    os._exit(0)
