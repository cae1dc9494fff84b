"""Prices from the ground, choices on board. With no news from the ground, satellites go by the last prices."""

import fairbeam
import numpy as np


class Pricer(fairbeam.Agent):
    def begin(self, context):
        problem, links = context.problem, context.problem.links
        if not len(links):  # no satellite is in reach, or all are cut off from traffic
            return
        cell, satellite = links.cells[links.cell], links.satellites[links.satellite]
        rules = {"frames": problem.rules.frames, "beams": problem.rules.beams}
        prices = fairbeam.solve(cell, satellite, problem.users[links.cell], links.rate_bps, **rules).prices
        context.send(context.peers, "prices", satellite=list(prices), price=list(prices.values()))


class Chooser(fairbeam.Agent):
    controller = Pricer

    def __init__(self):
        self.prices = {}

    def begin(self, context):
        context.wake_at(context.deadline_s - 1)

    def receive(self, context, message):
        self.prices = dict(zip(message.body["satellite"].tolist(), message.body["price"].tolist(), strict=True))

    def wake(self, context):
        problem, links = context.problem, context.problem.links
        # A satellite with no price is taken for dear, so no cell is left to one that may know of no prices.
        price = np.array([max(self.prices.get(name, 1e9), 1e-9) for name in links.satellites.tolist()])
        chosen = fairbeam.best_links(problem, links.rate_bps / price[links.satellite])
        context.transmit(fairbeam.share_frames(problem, chosen))
