"""Every policy on seeded scenarios of all kinds, and the cases where the markets do worst.

python benchmarks/arena.py 4000 4200     seeds 4000 to 4199, which the docs report
python benchmarks/arena.py 17            one seed, with its keys

Work on the markets with seeds under 4000, so that those of the docs stay fresh.
"""

import argparse
import logging
import math
from collections.abc import Sequence
from concurrent.futures import ProcessPoolExecutor

import numpy as np
from arena_cases import draw, ground_share, onboard_share, play
from measuring import flags_of, row

WORST = 3


def report(what: str, shares: dict[int, float], marks: Sequence[float]) -> list[int]:
    """Print a row. Returns the worst seeds."""
    if not shares:
        return []
    values, worst = np.array(list(shares.values())), sorted(shares, key=shares.__getitem__)[:WORST]
    finite = values[np.isfinite(values)]
    under = ", ".join(f"{(values < mark).sum()} under {mark:.0%}" for mark in marks)
    figures = f"mean {finite.mean():.1%}, median {np.median(values):.1%}, worst {values.min():.1%}"
    row(what, f"{len(values)} cases; {figures}; {under}")
    return worst


def main(seeds: Sequence[int] = range(4000, 4200)) -> None:
    logging.disable(logging.WARNING)
    with ProcessPoolExecutor() as pool:
        games = dict(zip(seeds, pool.map(play, seeds), strict=True))
    ground = {seed: share for seed, game in games.items() if not math.isnan(share := ground_share(game))}
    onboard = {seed: share for seed, game in games.items() if not math.isnan(share := onboard_share(game))}
    counted = {seed: "the blind market" in game for seed, game in games.items()}
    worst = report("`ground-market`, over the best of the others", ground, [0.98])
    for title, wanted, marks in (("no interference", False, [0.99, 0.97]), ("with interference", True, [0.95, 0.85])):
        shares = {seed: share for seed, share in onboard.items() if counted[seed] == wanted}
        worst += report(f"`onboard-market` over `ground-market`, {title}, after the first slot", shares, marks)
    for name in dict.fromkeys(name for game in games.values() for name in game):
        dropping = [seed for seed, game in games.items() if name in game and any(game[name].unserved_cells)]
        row(
            f"Cases with an unserved cell, {name}",
            f"{len(dropping)}" + (f": {dropping}" if 0 < len(dropping) < 9 else ""),
        )
    for seed in dict.fromkeys(worst):
        print(f"\nSeed {seed}: fairbeam compare {' '.join(flags_of(draw(seed)))}")
        for name, score in games[seed].items():
            print(f"  {name:20}", *(f"{math.exp(utility) / 1e3:12.1f}" for utility in score.utility))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("first", type=int)
    parser.add_argument("end", type=int, nargs="?")
    options = parser.parse_args()
    main(range(options.first, options.end or options.first + 1))
