import numpy as np
from fairbeam import Agent, best_links, share_frames

ROUNDS = 10


class Haggler(Agent):
    """Each satellite prices its frames by its load, and takes the cells for which it is the best buy."""

    price = None  # it is kept from slot to slot

    def begin(self, context):
        self.round, self.prices = 0, {}
        self.round_s = (context.deadline_s - context.now_s) / (ROUNDS + 2)
        self.worth = context.problem.worth.copy()
        context.send(context.peers, "holding", cell=context.served.cells)
        context.wake_at(context.now_s + self.round_s)

    def receive(self, context, message):
        links = context.problem.links
        if message.slot != context.slot:
            return
        if message.topic == "price":
            self.prices[message.sender] = message.body["price"][0]
        else:  # a rival's link to a cell that it holds costs no handover
            held = links.find(message.body["cell"], np.full(len(message.body["cell"]), message.sender))
            self.worth[held[held >= 0]] = links.rate_bps[held[held >= 0]]

    def wake(self, context):
        problem, links, own = context.problem, context.problem.links, context.own
        if not own.any():
            return
        self.price = self.price or float((problem.users / np.diff(links.start)).sum())
        prices = np.array([self.prices.get(name, self.price) for name in links.satellites])
        offer = np.log(self.worth / prices[links.satellite])
        if self.round == ROUNDS:  # all now have the same prices, and so agree on every cell
            context.transmit(share_frames(problem, best_links(problem, offer)))
            return
        # A cell's users are split by a softmax that sharpens, so that near ties do not make the prices swing.
        warmth = 0.5 * 0.7**self.round
        weight = np.exp((offer - offer[best_links(problem, offer)][links.cell]) / warmth)
        load = problem.users @ (weight[own] / np.bincount(links.cell, weight))
        self.price *= np.clip(load / self.price, 0.1, 10) ** warmth
        context.send(context.rivals, "price", price=self.price)
        self.round += 1
        context.wake_at(context.now_s + self.round_s)
