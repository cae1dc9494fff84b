"""An episode as a Gymnasium environment, in which the learner sets a price for each satellite."""

import fairbeam
import gymnasium
import numpy as np


class Pricing(gymnasium.Env):
    """Observations and actions have a row for each satellite of the fleet, which keeps its row from step to step.

    A row holds the share of the users that the satellite covers, and the share that it held in the last slot.
    The reward is the slot's utility less its bound: 0 is the optimum.
    """

    def __init__(self, scenario="europe"):
        self.episode = fairbeam.episode(scenario)
        self.ids = self.episode.satellites
        self.observation_space = gymnasium.spaces.Box(0, 1, (len(self.ids), 2), np.float32)
        self.action_space = gymnasium.spaces.Box(-1, 1, (len(self.ids),), np.float32)

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.episode.reset()
        return self._observation(), {}

    def step(self, action):
        problem = self.episode.problem
        offer = np.log(problem.worth) - 3 * action[self._rows(problem)]
        figures = self.episode.step(fairbeam.share_frames(problem, fairbeam.best_links(problem, offer)))
        reward = -10.0 if figures["gap"] is None else figures["utility"] - figures["bound"]  # None: a cell is unserved
        return self._observation(), reward, False, self.episode.done, figures

    def _rows(self, problem):
        return np.searchsorted(self.ids, problem.links.satellites)[problem.links.satellite]

    def _observation(self):
        observation = np.zeros((len(self.ids), 2))
        if not self.episode.done:
            problem = self.episode.problem
            share = (problem.users / problem.users.sum())[problem.links.cell]
            np.add.at(observation, self._rows(problem), np.stack([share, share * problem.previous], axis=1))
        return observation.clip(0, 1).astype(np.float32)
