"""Every policy on seeded scenarios of all kinds, and the cases where the markets do worst.

python benchmarks/arena.py 4000 4200     seeds 4000 to 4199, which the docs report
python benchmarks/arena.py 17            one seed, with its keys

Work on the markets with seeds under 4000, so that those of the docs stay fresh.
"""

import argparse
import json
import logging
import math
import subprocess
import sys
from collections.abc import Sequence
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
from arena_cases import Score, draw, ground_share, onboard_share, play
from measuring import find_release, flags_of, row

WORST = 3


def scores_of_release(seeds: Sequence[int]) -> list[Score]:
    release, script = find_release(), Path(__file__).with_name("arena_cases.py")
    words = [sys.executable, str(script), *map(str, seeds)]
    lines = subprocess.run(words, env=release.environment, stdout=subprocess.PIPE, text=True, check=True).stdout
    return [Score(*json.loads(line)) for line in lines.splitlines()]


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


def main(seeds: Sequence[int] = range(4000, 4200), with_release: bool = True) -> None:
    logging.disable(logging.WARNING)
    with ProcessPoolExecutor() as pool:
        games = dict(zip(seeds, pool.map(play, seeds), strict=True))
        if with_release:
            find_release()  # so that it is installed once
            parts = [seeds[first : first + 25] for first in range(0, len(seeds), 25)]
            released = (score for part in pool.map(scores_of_release, parts) for score in part)
            games = {
                seed: game | {"the release": score} for (seed, game), score in zip(games.items(), released, strict=True)
            }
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
    parser.add_argument("--no-release", action="store_true", help="leave out the release, which must be installed")
    options = parser.parse_args()
    main(range(options.first, options.end or options.first + 1), not options.no_release)
