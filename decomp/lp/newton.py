"""The arithmetic of a primal-dual Newton step. The scenario is every array's last axis.

Each finite bound is a *side*: sign × (x[column] − bound) = slack ≥ 0, with a price ≥ 0.
"""

import numpy as np

from decomp.arrays import Floats, Ints
from decomp.lp.jit import kernel


@kernel
def linearise(
    column: Ints,
    sign: Floats,
    bound: Floats,
    x: Floats,
    slack: Floats,
    price: Floats,
    gradient: Floats,
    diagonal: Floats,
    misfit: Floats,
) -> None:
    """Add the sides' part to the `gradient` and the `diagonal`, and find their `misfit`."""
    for k in range(len(column)):
        j, side = column[k], sign[k]
        for s in range(x.shape[1]):
            misfit[k, s] = side * (x[j, s] - bound[k, s]) - slack[k, s]
        for s in range(x.shape[1]):
            gradient[j, s] -= side * price[k, s]
            diagonal[j, s] += price[k, s] / slack[k, s]


@kernel
def right_hand_side(
    column: Ints,
    sign: Floats,
    slack: Floats,
    price: Floats,
    misfit: Floats,
    aim: Floats,
    rhs: Floats,
) -> None:
    """Add the pull of the sides, where each product of slack and price should become `aim`."""
    for k in range(len(column)):
        j, side = column[k], sign[k]
        for s in range(rhs.shape[1]):
            rhs[j, s] += side * (
                (aim[k, s] - price[k, s] * misfit[k, s]) / slack[k, s] - price[k, s]
            )


@kernel
def complete(
    column: Ints,
    sign: Floats,
    slack: Floats,
    price: Floats,
    misfit: Floats,
    aim: Floats,
    dx: Floats,
    dslack: Floats,
    dprice: Floats,
    fall: Floats,
) -> None:
    """Find the sides' steps. Raise `fall` to the fastest relative fall of a slack and a price."""
    primal, dual = fall[0], fall[1]
    for k in range(len(column)):
        side, move, off, goal = sign[k], dx[column[k]], misfit[k], aim[k]
        w, z, dw, dz = slack[k], price[k], dslack[k], dprice[k]
        for s in range(len(move)):
            inverse, step = 1 / (w[s] * z[s]), side * move[s] + off[s]
            growth = (goal[s] - z[s] * step) * inverse - 1
            # Stored at once, a maximum would compile to a masked store, at twice the loop's time.
            falls = max(primal[s], -step * z[s] * inverse), max(dual[s], -growth)
            dw[s], dz[s] = step, z[s] * growth
            primal[s], dual[s] = falls


@kernel
def products(
    slack: Floats,
    price: Floats,
    dslack: Floats,
    dprice: Floats,
    primal: Floats,
    dual: Floats,
    total: Floats,
) -> None:
    """Add Σ slack × price in each scenario, after steps of the given lengths, to `total`."""
    for k in range(len(slack)):
        for s in range(slack.shape[1]):
            total[s] += (slack[k, s] + primal[s] * dslack[k, s]) * (
                price[k, s] + dual[s] * dprice[k, s]
            )


@kernel
def recentre(
    slack: Floats,
    price: Floats,
    dslack: Floats,
    dprice: Floats,
    primal: float,
    dual: float,
    mu: float,
    aim: Floats,
) -> None:
    """Gondzio's corrector: also aim to bring a trial step's outlying products back towards μ."""
    low, high = 0.1 * mu, 10 * mu
    for k in range(len(slack)):
        for s in range(slack.shape[1]):
            product = (slack[k, s] + primal * dslack[k, s]) * (price[k, s] + dual * dprice[k, s])
            change = low - product if product < low else (high - product if product > high else 0.0)
            aim[k, s] += change if change > -high else -high


@kernel
def advance(values: Floats, step: Floats, length: Floats) -> None:
    for k in range(len(values)):
        for s in range(values.shape[1]):
            values[k, s] += length[s] * step[k, s]


def centred(difference: Floats, mu: float | Floats) -> tuple[Floats, Floats]:
    """The positive slack and price with the given difference whose product is μ."""
    larger = (np.abs(difference) + np.sqrt(difference**2 + 4 * mu)) / 2
    smaller = mu / larger
    return np.where(difference > 0, larger, smaller), np.where(difference > 0, smaller, larger)
