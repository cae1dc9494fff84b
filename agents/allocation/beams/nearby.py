"""Which cells lie near each other: an order that keeps neighbours together, and a weighted sample of each cell's."""

from typing import NamedTuple

import numpy as np
from numba import njit

from ....sims.arrays import Floats, Ints, Scalar
from ....sims.threads import in_threads
from ..kernel_options import IN_PLACE

kernel = njit(cache=True, nogil=True, error_model="numpy", fastmath=True)
inner = njit(error_model="numpy", fastmath=True, forceinline=True, **IN_PLACE)

_BITS = 24
_PIECE = 2048
"""The cells that a thread takes at a time."""


class Sample(NamedTuple):
    """For each cell, others that stand for all the rest. Those that matter most stand for themselves alone."""

    size: Ints
    """[cells]"""
    cell: Ints
    """[cells, most] The first `size` of each row count."""
    copies: Floats
    """[cells, most] The users that the cell stands for, over its own."""


class _Tree(NamedTuple):
    """[nodes] Node n has the children 2 n and 2 n + 1, and the second half of the nodes are the cells."""

    centre: Floats
    """[nodes, 3]"""
    radius: Floats
    users: Floats


@kernel
def hilbert_index(up: Floats) -> Ints:
    """[cells] The place on Hilbert's curve over longitude and latitude, from the zeniths ([cells, 3])."""
    index, scale = np.zeros(len(up), np.int64), (2**_BITS - 1) / (2 * np.pi)
    for c in range(len(up)):
        x = np.int64((np.arctan2(up[c, 1], up[c, 0]) + np.pi) * scale)
        y = np.int64((np.arcsin(min(max(up[c, 2], -1.0), 1.0)) + np.pi) * scale)
        for bit in range(_BITS - 1, -1, -1):
            right, above = (x >> bit) & 1, (y >> bit) & 1
            index[c] = index[c] << 2 | (3 * right) ^ above
            if not above:
                x, y = (~y, ~x) if right else (y, x)
    return index


@kernel
def _tree_of(ground: Floats, users: Floats) -> _Tree:
    leaves = 1
    while leaves < len(users):
        leaves *= 2
    tree = _Tree(np.zeros((2 * leaves, 3), np.float32), np.zeros(2 * leaves, np.float32), np.zeros(2 * leaves))
    for c in range(len(users)):
        tree.users[leaves + c] = users[c]
        for axis in range(3):
            tree.centre[leaves + c, axis] = ground[c, axis]
    for node in range(leaves - 1, 0, -1):
        left = 2 * node
        right = left + 1 if tree.users[left + 1] else left
        tree.users[node] = tree.users[left] + tree.users[left + 1]
        for axis in range(3):
            tree.centre[node, axis] = (tree.centre[left, axis] + tree.centre[right, axis]) / 2
        tree.radius[node] = _distance(tree, left, right) / 2 + max(tree.radius[left], tree.radius[right])
    return tree


@inner
def _distance(tree: _Tree, one: Scalar, other: Scalar) -> Scalar:
    at = tree.centre
    return np.sqrt(
        (at[one, 0] - at[other, 0]) ** 2 + (at[one, 1] - at[other, 1]) ** 2 + (at[one, 2] - at[other, 2]) ** 2
    )


@inner
def _importance(tree: _Tree, node: Scalar, leaf: Scalar, reach: float) -> Scalar:
    """A beam's side lobes fall as the cube of the distance."""
    x = max(_distance(tree, node, leaf) - 0.7 * tree.radius[node], 0.0) / reach
    return tree.users[node] / (1 + x * x * x)


@inner
def _draw(tree: _Tree, node: Scalar, share: float) -> Scalar:
    """The leaf under a node at which a share of its users is reached."""
    left = share * tree.users[node]
    while 2 * node < len(tree.users):
        node *= 2
        beyond = (left >= tree.users[node]) & (tree.users[node + 1] > 0)
        left -= tree.users[node] * beyond
        node += beyond
    return node


@kernel
def _sample(tree: _Tree, first: int, end: int, reach: float, parts: int, sample: Sample) -> None:
    leaves, most = len(tree.users) // 2, sample.cell.shape[1]
    nodes, importance = np.empty(most + 1, np.int64), np.empty(most + 1)
    for c in range(first, end):
        leaf = node = leaves + c
        count, total = 0, tree.users[leaf]
        while node > 1:  # the siblings on the way up hold every other cell
            if tree.users[node ^ 1]:
                nodes[count], importance[count] = node ^ 1, _importance(tree, node ^ 1, leaf, reach)
                total += importance[count]
                count += 1
            node //= 2
        splitting = True
        while splitting:
            splitting, limit = False, total / parts
            for n in range(count):
                if importance[n] > limit and nodes[n] < leaves and count < most:
                    splitting, left = True, 2 * nodes[n]
                    total -= importance[n]
                    nodes[n], importance[n] = left, _importance(tree, left, leaf, reach)
                    nodes[count], importance[count] = left + 1, _importance(tree, left + 1, leaf, reach)
                    total += importance[n] + importance[count]
                    count += tree.users[left + 1] > 0
        sample.size[c] = count
        for n in range(count):
            drawn = _draw(tree, nodes[n], (0.6180339887 * c + 0.7548776662 * nodes[n]) % 1)
            sample.cell[c, n], sample.copies[c, n] = drawn - leaves, tree.users[nodes[n]] / tree.users[drawn]


def sample_neighbours(ground: Floats, users: Floats, reach: float, parts: int) -> Sample:
    """Cut each cell's surroundings into groups of no more than 1 / `parts` of their importance, and draw from each.

    ground: [cells, 3], in Hilbert's order. `reach` is the distance, in its unit, at which a beam stops mattering fully.
    """
    cells, tree = len(users), _tree_of(ground, users)
    shape = cells, min(cells, 3 * parts // 2 + 32)
    sample = Sample(np.empty(cells, np.int32), np.empty(shape, np.uint32), np.empty(shape, np.float32))
    pieces = [(first, min(first + _PIECE, cells)) for first in range(0, cells, _PIECE)]
    in_threads(lambda piece: _sample(tree, *piece, reach, parts, sample), pieces)
    return sample
