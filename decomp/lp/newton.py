"""The arithmetic of a primal-dual Newton step. The scenario is every array's last axis.

Each finite bound is a *side*: sign × (x[column] − bound) = w ≥ 0, with the slack w and its dual
z ≥ 0. A direction aims at a product w z for each side, so that

    dw = sign × dx + residual        dz = (aim − z dw) / w − z

These two are found again wherever they are needed, which is quicker than fetching them.
"""

from typing import NamedTuple, TypeVar

import numpy as np

from decomp.arrays import Floats, Ints
from decomp.lp.jit import helper, kernel
from decomp.lp.ldl import Columns

ROUNDING = 1e-14  # of a far bound or a huge price, which is not counted as a residual

V = TypeVar("V", float, Floats)
Trial = tuple[float, float, float]  # a step's primal and dual lengths, and the μ that it leaves


class Sides(NamedTuple):
    """In the order of their columns."""

    column: Ints
    sign: Floats
    bound: Floats
    slack: Floats
    dual: Floats
    residual: Floats  # sign × (x[column] − bound) − slack


@kernel
def residuals(matrix: Columns, cost: Floats, rhs: Floats, point: Floats, out: Floats) -> None:
    """With `point` = (x, λ), write (Aᵀλ − cost, A x − rhs) to `out`."""
    width = len(cost)
    for i in range(len(rhs)):
        for s in range(point.shape[1]):
            out[width + i, s] = -rhs[i, s]
    for j in range(width):
        own, x, price = out[j], point[j], cost[j]
        for s in range(len(x)):
            own[s] = -price[s]
        for e in range(matrix.start[j], matrix.start[j + 1]):
            i, weight = width + matrix.row[e], matrix.value[e]
            row, dual = out[i], point[i]
            for s in range(len(x)):
                own[s] += weight * dual[s]
            for s in range(len(x)):
                row[s] += weight * x[s]


@kernel
def linearise(
    sides: Sides,
    x: Floats,
    rho: Floats,
    regularisation: float,
    rhs: Floats,
    diagonal: Floats,
    linked: Floats,
    errors: Floats,
) -> None:
    """Add the sides to the predictor's `rhs`, and find D = ρ + Σ z/w, or 1/D if not linked.

    `linked` gets those states' dual residuals. The rows of `errors` get each scenario's largest
    residual of a side, its largest other dual residual, and Σ w z; the last is room to work in.
    """
    k, primal, dual, products, left = 0, errors[0], errors[1], errors[2], errors[3]
    for j in range(len(x)):
        own, d, value = rhs[j], diagonal[j], x[j]
        least = regularisation + (rho[j] if j < len(rho) else 0.0)
        for s in range(len(d)):
            d[s], left[s] = least, own[s]
        while k < len(sides.column) and sides.column[k] == j:
            sign, bound, w, z = sides.sign[k], sides.bound[k], sides.slack[k], sides.dual[k]
            residual = sides.residual[k]
            for s in range(len(d)):
                residual[s] = miss = sign * (value[s] - bound[s]) - w[s]
                primal[s] = max(primal[s], abs(miss) - ROUNDING * w[s])
            for s in range(len(d)):
                ratio = z[s] / w[s]
                d[s] += ratio
                own[s] -= sign * ratio * residual[s]
            for s in range(len(d)):
                left[s] += sign * z[s]
                products[s] += w[s] * z[s]
            k += 1
        if j < len(linked):
            for s in range(len(d)):
                linked[j, s] = left[s]
        else:
            for s in range(len(d)):
                d[s], dual[s] = 1 / d[s], max(dual[s], abs(left[s]) - ROUNDING * abs(own[s]))


@helper
def _steps(move: float, w: float, z: float, aim: float) -> tuple[float, float]:
    """dw / w and dz / z."""
    inverse = 1 / (w * z)
    return move * z * inverse, (aim - z * move) * inverse - 1


@kernel
def predict(sides: Sides, dx: Floats, cross: Floats, fall: Floats, sums: Floats) -> None:
    """As `measure`, for aims of zero. Also write dw dz to `cross`, and add up z dw and dw dz."""
    primal, dual, first, second = fall[0], fall[1], sums[0], sums[1]
    for k in range(len(cross)):
        sign, move, off = sides.sign[k], dx[sides.column[k]], sides.residual[k]
        w, z, out = sides.slack[k], sides.dual[k], cross[k]
        for s in range(len(move)):
            dw = sign * move[s] + off[s]
            growth = dw / w[s]
            # Stored at once, a maximum would compile to a masked store, at twice the loop's time.
            falls = max(primal[s], -growth), max(dual[s], 1 + growth)
            out[s] = -dw * z[s] * (1 + growth)
            primal[s], dual[s] = falls
        for s in range(len(move)):
            first[s] += z[s] * (sign * move[s] + off[s])
            second[s] += out[s]


@kernel
def correct(sides: Sides, target: Floats, trust: Floats, aim: Floats, rhs: Floats) -> None:
    """Mehrotra's corrector: aim at target − trust × dw dz, where `aim` comes with dw dz."""
    for k in range(len(aim)):
        sign, w, goal, own = sides.sign[k], sides.slack[k], aim[k], rhs[sides.column[k]]
        for s in range(len(w)):
            goal[s] = wanted = target[s] - trust[s] * goal[s]
            own[s] += sign * wanted / w[s]


@helper
def lift(product: V, primal: V, dual: V, mu: float) -> V:
    """What to add to a side's aim, if a trial step would multiply w and z by `primal` and `dual`.

    Gondzio's corrector brings the trial's product back towards μ. That barely moves a side which
    the other scenarios drive across its bound, so such a side also gets several times μ, and more
    the further it crosses. The constants are empirical, and a factor of two changes little.
    """
    trial = np.maximum(product * primal * dual, 0.0)
    centring = np.maximum(mu - trial, 0.0) / 2 - np.minimum(np.maximum(trial - 8 * mu, 0.0), 8 * mu)
    return centring + _crossing(product, primal, mu) + 2 * _crossing(product, dual, mu)


@helper
def _crossing(product: V, factor: V, mu: float) -> V:
    # A ramp and not a jump, so that rounding, which differs with the ranks, hardly moves the path.
    depth = np.maximum(0.01 - factor, 0.0)
    return 4 * mu * np.minimum(10 * depth, 1.0) + 2.5 * depth * product


@kernel
def recentre(
    sides: Sides, dx: Floats, before: Floats, trial: Trial, aim: Floats, rhs: Floats
) -> None:
    """Aim as `before`, but `lift` the sides that a trial step along that direction would spoil."""
    primal, dual, mu = trial
    for k in range(len(aim)):
        sign, move, off = sides.sign[k], dx[sides.column[k]], sides.residual[k]
        w, z, old, new = sides.slack[k], sides.dual[k], before[k], aim[k]
        for s in range(len(w)):
            dw, dz = _steps(sign * move[s] + off[s], w[s], z[s], old[s])
            new[s] = old[s] + lift(w[s] * z[s], 1 + primal * dw, 1 + dual * dz, mu)
        own = rhs[sides.column[k]]
        for s in range(len(w)):
            own[s] += sign * new[s] / w[s]


@kernel
def measure(sides: Sides, dx: Floats, aim: Floats, fall: Floats) -> None:
    """Raise `fall` to the fastest relative fall of a slack, and of a dual."""
    primal, dual = fall[0], fall[1]
    for k in range(len(aim)):
        sign, move, off = sides.sign[k], dx[sides.column[k]], sides.residual[k]
        w, z, goal = sides.slack[k], sides.dual[k], aim[k]
        for s in range(len(move)):
            dw, dz = _steps(sign * move[s] + off[s], w[s], z[s], goal[s])
            falls = max(primal[s], -dw), max(dual[s], -dz)
            primal[s], dual[s] = falls


@kernel
def advance(
    sides: Sides, width: int, step: Floats, aim: Floats, lengths: Floats, point: Floats
) -> None:
    """Move the sides and the `point`, whose first `width` rows are primal."""
    primal, dual = lengths[0], lengths[1]
    for k in range(len(aim)):
        sign, move, off = sides.sign[k], step[sides.column[k]], sides.residual[k]
        w, z, goal = sides.slack[k], sides.dual[k], aim[k]
        for s in range(len(move)):
            dw, dz = _steps(sign * move[s] + off[s], w[s], z[s], goal[s])
            w[s], z[s] = w[s] * (1 + primal[s] * dw), z[s] * (1 + dual[s] * dz)
    for j in range(len(point)):
        length, value, move = primal if j < width else dual, point[j], step[j]
        for s in range(len(move)):
            value[s] += length[s] * move[s]


def centred(difference: Floats, mu: float | Floats) -> tuple[Floats, Floats]:
    """The positive slack and dual with the given difference whose product is μ."""
    larger = (np.abs(difference) + np.sqrt(difference**2 + 4 * mu)) / 2
    smaller = mu / larger
    return np.where(difference > 0, larger, smaller), np.where(difference > 0, smaller, larger)
