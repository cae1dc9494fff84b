import numpy as np
from fairbeam import Problem


def least_loaded(problem: Problem) -> np.ndarray:
    """Largest cells first, each to the satellite that offers the most worth for each of its users so far."""
    links, rules = problem.links, problem.rules
    load = np.zeros(len(links.satellites))
    chosen = np.zeros(len(links.cells), int)
    for cell in np.argsort(-problem.users):
        own = np.arange(links.start[cell], links.start[cell + 1])
        chosen[cell] = own[np.argmax(problem.worth[own] / (load[links.satellite[own]] + problem.users[cell]))]
        load[links.satellite[chosen[cell]]] += problem.users[cell]
    satellite = links.satellite[chosen]
    spare = rules.budget - np.bincount(satellite)[satellite]  # after one frame for each cell
    frames = np.zeros(len(links), int)
    frames[chosen] = np.clip(1 + np.floor(spare * problem.users / load[satellite]), 0, rules.frames)
    return frames
