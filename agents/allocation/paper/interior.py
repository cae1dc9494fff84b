"""The paper's weighted-l1 problem by a primal-dual interior-point method that uses its structure.

    maximise  sum_c U_c log(y_c) - w.x,  y_c = sum_s a_sc x_sc,  0 <= x <= 1,  sum_c x_sc <= beams

with x in units of a slot's frames. The multipliers are m (for y), z and v (for x's limits) and the prices p (for the
budgets, whose slack is t). At the optimum m y = U, and a m - w - p + z - v = 0 on every link. In a Newton step each
cell's block is a diagonal plus rank one, so only a system in the prices is left to solve.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numba import njit
from scipy.linalg import lu_factor, lu_solve
from scipy.sparse import csr_array, diags_array
from scipy.sparse.linalg import splu
from threadpoolctl import ThreadpoolController

from ....sims.arrays import Floats, Ints
from ....sims.errors import RunError
from ....sims.slot import Links, Problem
from ..bound import relaxed_gap

_TOLERANCE = 1e-8
_ACCEPTED_GAP = 5e-7
_DENSE_SATELLITES = 2000
_BLAS = ThreadpoolController()
kernel = njit(cache=True, error_model="numpy")


class _Program(NamedTuple):
    """The problem above."""

    start: Ints
    """[cells + 1] The links of cell `c` are `start[c] : start[c + 1]`."""
    satellite: Ints
    """[links]"""
    a: Floats
    """[links] The worth, as a fraction of the cell's best."""
    w: Floats
    """[links] The penalty on a whole slot's frames."""
    stake: Floats
    """[links] The cell's users, spread evenly over its links. On the central path, x z and u v follow it."""
    users: Floats
    """[cells]"""
    beams: float


class _Point(NamedTuple):
    """The variables, all positive, or a step in them."""

    x: Floats
    """[links]"""
    u: Floats
    """[links] 1 - x, kept apart for its precision near 0."""
    z: Floats
    """[links] The multiplier of x >= 0."""
    v: Floats
    """[links] The multiplier of x <= 1."""
    m: Floats
    """[cells] The multiplier of y."""
    p: Floats
    """[satellites] The prices."""
    t: Floats
    """[satellites] The beams left unused."""


class _Blocks(NamedTuple):
    """The cells' blocks of one Newton system. `_factor` fills in all but `right`."""

    inverse: Floats
    """[links] The inverse of the diagonal, 1 / (z / x + v / u)."""
    marginal: Floats
    """[links] a m - w."""
    right: Floats
    """[links] The right-hand side, which `_load` begins and `_direct` completes."""
    pivot: Floats
    """[cells] The weight of the rank-one part in the block's inverse."""
    shortfall: Floats
    """[cells] U / m - y."""


def relax_natively(problem: Problem, weights: Floats) -> Floats:
    """See `reweighted.relax`. The answer is returned only with prices that prove it."""
    frames = problem.rules.most
    with _BLAS.limit(limits=1):  # the order of a sum must not depend on the threads
        for caution in (0.995, 0.9, 0.6):
            x, prices = _solve(problem, weights * frames, caution)
            if relaxed_gap(problem, weights, x * frames, prices / frames) < _ACCEPTED_GAP:
                return x * frames
    raise RunError('the native solver failed on this slot at every step size. Set ground.solver = "clarabel".')


def _program_of(problem: Problem, w: Floats) -> _Program:
    links = problem.links
    return _Program(
        start=links.start,
        satellite=links.satellite,
        a=problem.worth / np.maximum.reduceat(problem.worth, links.start[:-1])[links.cell],
        w=w,
        stake=(problem.users / np.diff(links.start))[links.cell],
        users=problem.users,
        beams=problem.rules.budget / problem.rules.most,
    )


def _zero_point(links: Links) -> tuple[Floats, _Point]:
    """One array of zeros, and a point whose fields are its parts, so that a step is taken in one pass."""
    sizes = 4 * [len(links)] + [len(links.cells)] + 2 * [len(links.satellites)]
    values = np.zeros(sum(sizes))
    return values, _Point(*np.split(values, np.cumsum(sizes[:-1])))


def _solve(problem: Problem, w: Floats, caution: float) -> tuple[Floats, Floats]:
    """x and the prices. A step goes at most `caution` of the way to where a variable would reach zero."""
    program = _program_of(problem, w)
    sat, beams = program.satellite, program.beams
    satellite_stake = np.bincount(sat, program.stake).astype(float, copy=False)
    total_stake = program.stake.sum()
    point_values, point = _zero_point(problem.links)
    step_values, step = _zero_point(problem.links)
    _begin(program, satellite_stake, point)
    blocks = _Blocks(*np.empty((3, len(sat))), *np.empty((2, len(program.users))))
    p, t, dp, dt = point.p, point.t, step.p, step.t
    for _ in range(300):
        slack, error, diagonal, coupling = _factor(program, point, blocks)
        slack += (p * t).sum()
        if not slack + error > _TOLERANCE * program.users.sum():
            break
        diagonal += t / p
        solver = _price_solver(program.start, sat, diagonal, coupling)
        target = length = 0.0
        for corrected in (0.0, 1.0):  # Mehrotra's predictor and corrector
            wanted = (target * satellite_stake - corrected * dp * dt) / p - t
            load = _load(program, point, blocks, step, target, corrected)
            dp[:] = solver(load + wanted + t - beams)
            dt[:] = wanted - t / p * dp
            blocking, linear, square = _direct(program, point, blocks, step)
            blocking = max(blocking, (-dp / p).max(), (-dt / t).max())
            length = 1 / max(blocking / (caution if corrected else 1), 1)
            after = slack + length * (linear + (p * dt + t * dp).sum()) + length**2 * (square + (dp * dt).sum())
            target = max((after / slack) ** 2, 1 - caution) * slack / (3 * total_stake)
        if not np.isfinite(target):
            break
        _advance(point_values, step_values, length)
    x = np.minimum(point.x, 1)
    return x / np.maximum(np.bincount(sat, x) / beams, 1)[sat], p


def _price_solver(start: Ints, sat: Ints, diagonal: Floats, coupling: Floats) -> Callable[[Floats], Floats]:
    size = len(diagonal)
    if size <= _DENSE_SATELLITES:
        factors = lu_factor(np.diag(diagonal) - _gram(start, sat, coupling, size), check_finite=False)
        return lambda right: lu_solve(factors, right, check_finite=False)
    root = csr_array((coupling, sat, start), shape=(len(start) - 1, size))
    gram = root.T @ root
    return splu((diags_array(diagonal + gram.diagonal()) - gram).tocsc(), permc_spec="MMD_AT_PLUS_A").solve


@kernel
def _begin(program: _Program, satellite_stake: Floats, point: _Point) -> None:
    """Fill in a feasible start, where each cell spreads its money over its links."""
    start, sat, stake = program.start, program.satellite, program.stake
    for s in range(len(satellite_stake)):
        point.p[s] = 2 * satellite_stake[s] / program.beams
        point.t[s] = program.beams
    for c in range(len(program.users)):
        y = 0.0
        for k in range(start[c], start[c + 1]):
            x = stake[k] / (0.6 * point.p[sat[k]] + program.w[k] + 2 * stake[k])
            point.x[k] = x
            point.u[k] = 1 - x
            point.z[k] = stake[k] / x
            point.v[k] = stake[k] / (1 - x)
            point.t[sat[k]] -= x
            y += program.a[k] * x
        point.m[c] = program.users[c] / y


@kernel
def _factor(program: _Program, point: _Point, blocks: _Blocks) -> tuple[float, float, Floats, Floats]:
    """Invert each cell's block. Returns the slack, the residual, and the price system as its diagonal and as rows
    whose outer products are taken from the rest of it."""
    start, sat, a, w, users = program.start, program.satellite, program.a, program.w, program.users
    x, u, z, v, m, p = point.x, point.u, point.z, point.v, point.m, point.p
    inverse = blocks.inverse
    diagonal, coupling = np.zeros(len(p)), np.empty(len(sat))
    slack = error = 0.0
    for c in range(len(users)):
        first, end = np.uint64(start[c]), np.uint64(start[c + 1])  # unsigned, to spare tests for a negative index
        y = total = 0.0
        for k in range(first, end):
            inverse[k] = x[k] * u[k] / (z[k] * u[k] + v[k] * x[k])
            y += a[k] * x[k]
            total += a[k] * a[k] * inverse[k]
            slack += x[k] * z[k] + u[k] * v[k]
            error += x[k] * abs(a[k] * m[c] - w[k] - p[np.uint32(sat[k])] + z[k] - v[k])
        unspent = users[c] - m[c] * y
        error += unspent**2 / users[c]
        pivot = blocks.pivot[c] = 1 / (y / m[c] + total)
        blocks.shortfall[c] = unspent / m[c]
        for k in range(first, end):
            coupling[k] = a[k] * inverse[k] * np.sqrt(pivot)
            diagonal[np.uint32(sat[k])] += inverse[k] * pivot * (y / m[c] + (total - a[k] * a[k] * inverse[k]))
            blocks.marginal[k] = a[k] * m[c] - w[k]
    return slack, error, diagonal, coupling


@kernel
def _gram(start: Ints, sat: Ints, coupling: Floats, size: int) -> Floats:
    gram = np.zeros((size, size))
    for c in range(len(start) - 1):
        for k in range(start[c] + 1, start[c + 1]):
            row, value = gram[sat[k]], coupling[k]
            for j in range(start[c], k):
                row[np.uint32(sat[np.uint64(j)])] += value * coupling[np.uint64(j)]
    return gram + gram.T


@kernel
def _load(program: _Program, point: _Point, blocks: _Blocks, step: _Point, target: float, corrected: float) -> Floats:
    """Each satellite's load after a step in which no price moves. Leaves in `step` what z and v aim for."""
    start, sat, a = program.start, program.satellite, program.a
    inverse, right = blocks.inverse, blocks.right
    for k in range(len(sat)):
        step.z[k] = (target * program.stake[k] - corrected * step.x[k] * step.z[k]) / point.x[k]
        step.v[k] = (target * program.stake[k] - corrected * step.u[k] * step.v[k]) / point.u[k]
    load = np.zeros(len(point.p))
    for c in range(len(program.users)):
        first, end = np.uint64(start[c]), np.uint64(start[c + 1])
        total = 0.0
        for k in range(first, end):
            right[k] = blocks.marginal[k] - point.p[np.uint32(sat[k])] + step.z[k] - step.v[k]
            total += a[k] * inverse[k] * right[k]
        dm = (blocks.shortfall[c] - total) * blocks.pivot[c]
        for k in range(first, end):
            load[np.uint32(sat[k])] += point.x[k] + inverse[k] * (right[k] + a[k] * dm)
    return load


@kernel
def _direct(program: _Program, point: _Point, blocks: _Blocks, step: _Point) -> tuple[float, float, float]:
    """Fill in the step that goes with `step.p`. Returns 1 over the length at which a variable reaches zero, and the
    slack's linear and quadratic terms in the length."""
    start, sat, a = program.start, program.satellite, program.a
    inverse, right = blocks.inverse, blocks.right
    blocking = linear = square = 0.0
    for c in range(len(program.users)):
        first, end = np.uint64(start[c]), np.uint64(start[c + 1])
        total = 0.0
        for k in range(first, end):
            right[k] -= step.p[np.uint32(sat[k])]
            total += a[k] * inverse[k] * right[k]
        dm = step.m[c] = (blocks.shortfall[c] - total) * blocks.pivot[c]
        blocking = max(blocking, -dm / point.m[c])
        for k in range(first, end):
            step.x[k] = inverse[k] * (right[k] + a[k] * dm)
    for k in range(len(sat)):
        x, u, z, v = point.x[k], point.u[k], point.z[k], point.v[k]
        dx = step.x[k]
        down, up = -dx / x, dx / u
        dz = step.z[k] - z + z * down
        dv = step.v[k] - v + v * up
        step.u[k], step.z[k], step.v[k] = -dx, dz, dv
        blocking = max(blocking, down, up, -dz / z, -dv / v)
        linear += x * dz + u * dv + dx * (z - v)
        square += dx * (dz - dv)
    return blocking, linear, square


@kernel
def _advance(values: Floats, change: Floats, length: float) -> None:
    """`values += length * change`, without a temporary array."""
    for n in range(len(values)):
        values[n] += length * change[n]
