"""The paper's weighted-l1 problem by a primal-dual interior-point method that uses its structure.

    maximise  sum_c U_c log(y_c) - w.x,  y_c = sum_s a_sc x_sc,  0 <= x <= 1,  sum_c x_sc <= beams

with x in units of a slot's frames. The multipliers are m (for y), z and v (for x's limits) and the prices p (for the
budgets, whose slack is t). At the optimum m y = U, and a m - w - p + z - v = 0 on every link. In a Newton step each
cell's block is a diagonal plus rank one, so only a system in the prices is left to solve.
"""

from collections.abc import Callable

import numpy as np
from numba import njit
from scipy.linalg import lu_factor, lu_solve
from scipy.sparse import csr_array, diags_array
from scipy.sparse.linalg import splu
from threadpoolctl import ThreadpoolController

from ...sims.arrays import Floats, Ints
from ...sims.errors import RunError
from ...sims.slot import Problem
from .bound import relaxed_gap

_TOLERANCE = 1e-8
_ACCEPTED_GAP = 5e-7
_DENSE_SATELLITES = 2000
_BLAS = ThreadpoolController()
kernel = njit(cache=True, error_model="numpy")


def relax_natively(problem: Problem, weights: Floats) -> Floats:
    """See `reweighted.relax`. The answer is returned only with prices that prove it."""
    frames = problem.rules.frames
    with _BLAS.limit(limits=1):  # the order of a sum must not depend on the threads
        for caution in (0.995, 0.9, 0.6):
            x, prices = _solve(problem, weights * frames, caution)
            if relaxed_gap(problem, weights, x * frames, prices / frames) < _ACCEPTED_GAP:
                return x * frames
    raise RunError('the native solver failed on this slot at every step size. Set ground.solver = "clarabel".')


def _solve(problem: Problem, w: Floats, caution: float) -> tuple[Floats, Floats]:
    links, users, beams = problem.links, problem.users, float(problem.rules.beams)
    start, sat, size = links.start, links.satellite, len(links.satellites)
    a = problem.worth / np.maximum.reduceat(problem.worth, start[:-1])[links.cell]
    state, m, p, t, weight = _begin(start, sat, a, w, users, beams, size)
    step, work, cell_work = np.zeros_like(state), np.empty((3, len(links))), np.empty((3, len(users)))
    dp, dt, dm = np.zeros(size), np.zeros(size), np.zeros(len(users))
    weight_s = np.bincount(sat, weight)
    for _ in range(300):
        slack, error, diagonal, coupling = _factor(start, sat, a, w, users, state, m, p, work, cell_work)
        slack += (p * t).sum()
        if not slack + error > _TOLERANCE * users.sum():
            break
        diagonal += t / p
        solver = _price_solver(start, sat, diagonal, coupling)
        target = length = 0.0
        for corrected in (0.0, 1.0):  # Mehrotra's predictor and corrector
            wanted = (target * weight_s - corrected * dp * dt) / p - t
            load = _load(start, sat, a, state, p, weight, target, corrected, step, work, cell_work)
            dp = solver(load + wanted + t - beams)
            dt = wanted - t / p * dp
            blocking, linear, square = _direct(start, sat, a, state, m, dp, step, dm, work, cell_work)
            blocking = max(blocking, (-dp / p).max(), (-dt / t).max())
            length = 1 / max(blocking / (caution if corrected else 1), 1)
            after = slack + length * (linear + (p * dt + t * dp).sum()) + length**2 * (square + (dp * dt).sum())
            target = max((after / slack) ** 2, 1 - caution) * slack / (3 * weight.sum())
        if not np.isfinite(target):
            break
        _advance(state, step, length)
        m, p, t = m + length * dm, p + length * dp, t + length * dt
    x = np.minimum(state[0], 1)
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
def _begin(
    start: Ints, sat: Ints, a: Floats, w: Floats, users: Floats, beams: float, size: int
) -> tuple[Floats, Floats, Floats, Floats, Floats]:
    """A feasible start, where each cell spreads its money over its links. The rows of `state` are x, 1 - x, z, v."""
    weight, income = np.empty(len(sat)), np.zeros(size)
    for c in range(len(users)):
        for k in range(start[c], start[c + 1]):
            weight[k] = users[c] / (start[c + 1] - start[c])
            income[sat[k]] += weight[k]
    state, m, p, t = np.empty((4, len(sat))), np.empty(len(users)), 2 * income / beams, np.full(size, beams)
    for c in range(len(users)):
        y = 0.0
        for k in range(start[c], start[c + 1]):
            x = weight[k] / (0.6 * p[sat[k]] + w[k] + 2 * weight[k])
            state[0, k], state[1, k], state[2, k], state[3, k] = x, 1 - x, weight[k] / x, weight[k] / (1 - x)
            t[sat[k]] -= x
            y += a[k] * x
        m[c] = users[c] / y
    return state, m, p, t, weight


@kernel
def _factor(
    start: Ints, sat: Ints, a: Floats, w: Floats, users: Floats, state: Floats, m: Floats, p: Floats,
    work: Floats, cell_work: Floats,
) -> tuple[float, float, Floats, Floats]:  # fmt: skip
    """Invert each cell's block. Returns the slack, the residual, and the price system as its diagonal and as rows
    whose outer products are taken from the rest of it."""
    x, u, z, v = state[0], state[1], state[2], state[3]
    inverse, diagonal, coupling = work[0], np.zeros(len(p)), np.empty(len(sat))
    slack = error = 0.0
    for c in range(len(users)):
        y = total = 0.0
        for k in range(start[c], start[c + 1]):
            inverse[k] = x[k] * u[k] / (z[k] * u[k] + v[k] * x[k])
            y += a[k] * x[k]
            total += a[k] * a[k] * inverse[k]
            slack += x[k] * z[k] + u[k] * v[k]
            error += x[k] * abs(a[k] * m[c] - w[k] - p[sat[k]] + z[k] - v[k])
        error += (users[c] - m[c] * y) ** 2 / users[c]
        pivot = 1 / (y / m[c] + total)
        cell_work[0, c], cell_work[1, c], cell_work[2, c] = pivot, y, users[c] - m[c] * y
        for k in range(start[c], start[c + 1]):
            coupling[k] = a[k] * inverse[k] * np.sqrt(pivot)
            diagonal[sat[k]] += inverse[k] * pivot * (y / m[c] + (total - a[k] * a[k] * inverse[k]))
            work[1, k] = a[k] * m[c] - w[k]
        cell_work[2, c] /= m[c]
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
def _load(
    start: Ints, sat: Ints, a: Floats, state: Floats, p: Floats, weight: Floats, target: float,
    corrected: float, step: Floats, work: Floats, cell_work: Floats,
) -> Floats:  # fmt: skip
    """Each satellite's load after a step in which no price moves. Leaves in `step` what z and v aim for."""
    x, u, inverse, right = state[0], state[1], work[0], work[2]
    for k in range(len(sat)):
        step[2, k] = (target * weight[k] - corrected * step[0, k] * step[2, k]) / x[k]
        step[3, k] = (target * weight[k] - corrected * step[1, k] * step[3, k]) / u[k]
    load = np.zeros(len(p))
    for c in range(len(start) - 1):
        total = 0.0
        for k in range(start[c], start[c + 1]):
            right[k] = work[1, k] - p[sat[k]] + step[2, k] - step[3, k]
            total += a[k] * inverse[k] * right[k]
        dm = (cell_work[2, c] - total) * cell_work[0, c]
        for k in range(start[c], start[c + 1]):
            load[sat[k]] += x[k] + inverse[k] * (right[k] + a[k] * dm)
    return load


@kernel
def _direct(
    start: Ints, sat: Ints, a: Floats, state: Floats, m: Floats, dp: Floats, step: Floats, dm: Floats,
    work: Floats, cell_work: Floats,
) -> tuple[float, float, float]:  # fmt: skip
    """Fill in the step that goes with `dp`. Returns 1 over the length at which a variable reaches zero, and the
    slack's linear and quadratic terms in the length."""
    x, u, z, v = state[0], state[1], state[2], state[3]
    inverse, right = work[0], work[2]
    blocking = linear = square = 0.0
    for c in range(len(m)):
        total = 0.0
        for k in range(start[c], start[c + 1]):
            right[k] -= dp[sat[k]]
            total += a[k] * inverse[k] * right[k]
        dm[c] = (cell_work[2, c] - total) * cell_work[0, c]
        blocking = max(blocking, -dm[c] / m[c])
        for k in range(start[c], start[c + 1]):
            step[0, k] = inverse[k] * (right[k] + a[k] * dm[c])
    for k in range(len(sat)):
        dx = step[0, k]
        down, up = -dx / x[k], dx / u[k]
        dz, dv = step[2, k] - z[k] + z[k] * down, step[3, k] - v[k] + v[k] * up
        step[1, k], step[2, k], step[3, k] = -dx, dz, dv
        blocking = max(blocking, down, up, -dz / z[k], -dv / v[k])
        linear += x[k] * dz + u[k] * dv + dx * (z[k] - v[k])
        square += dx * (dz - dv)
    return blocking, linear, square


@kernel
def _advance(state: Floats, step: Floats, length: float) -> None:
    for row in range(4):
        for k in range(state.shape[1]):
            state[row, k] += length * step[row, k]
