"""How widely a satellite dithers its offers, against herding.

Where many cells are nearly tied between satellites, a small error in one price sends them all to one. Dither
(`Footprint.dither`) pulls their offers apart, at the cost of some cells taking a weaker link. So it is used only where
the offers lie closer together than prices can be found. Each satellite picks its scale, and tells it with its price.
"""

_PRECISION = 0.003
"""How near its true value, in the logarithm, the rounds bring a price on a quick network."""
_TIED = 0.03
"""The scale for offers that are exactly tied. It costs them nothing, and an error of `_PRECISION` moves a tenth."""
_SLOWEST = 0.4
"""The scale when there is time for only one exchange of prices, whose errors then exceed any spread."""
_NEGLIGIBLE = 0.01


def scale_for(spread: float, transit_ticks: int, rounds: int) -> float:
    """`spread` is that of `Footprint.spread`. Prices that take up to two rounds to cross still settle."""
    slowness = min(max(transit_ticks - 2, 0) / (0.5 * rounds), 1)
    scale = max(_TIED * (1 - spread / _PRECISION), _SLOWEST * slowness)
    return scale if scale > _NEGLIGIBLE else 0.0


def temperatures(scale: float) -> tuple[float, float] | None:
    """For the first and the last round, if the dither is wide enough to smooth the market by itself."""
    return (scale / 2, scale / 10) if scale >= _TIED else None
