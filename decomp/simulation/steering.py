"""How a rule's targets steer a stage: by the paper's fixed penalty, or by the states' values."""

from dataclasses import dataclass

import numpy as np

from decomp.arrays import Floats
from decomp.model.stage import Model
from decomp.rules.marginals import Marginals, Outlook

# Segment ends, as shares of the room between a state's mean path and its bound.
EDGES = np.array([0.0, 0.1, 0.25, 0.45, 0.7, 1.0])
FAR = 2  # times a state's range in training: the most room that it is given


@dataclass(frozen=True, eq=False)
class Steering:
    """A convex, piecewise-linear cost on how far the outgoing states end from an aim.

    The aim is `anchor` + `gain` × (target − `anchor`) + `shift` × the outlook's score. Distance is
    measured along each of the `directions`, in segments that lead away from the aim.
    """

    directions: Floats  # (stages, directions, states)
    widths: Floats  # (stages, below and above, directions, segments); the last has no end
    worth: Floats  # the same shape: of a unit in that segment, in the stage's money
    anchor: Floats  # (stages, states)
    gain: float
    shift: Floats  # (stages, states)
    outlook: Outlook
    limits: Floats | None = None  # that later stages imply on the states, as in `reach`

    def costs(self, t: int) -> Floats:
        """Of a unit in each of stage t's segments: those below the aim, then those above."""
        return np.concatenate([self.worth[t, 0], -self.worth[t, 1]]).ravel()

    def aims(self, targets: Floats, scores: Floats) -> Floats:
        anchor, shift = self.anchor[: targets.shape[1]], self.shift[: targets.shape[1]]
        return targets + (1 - self.gain) * (anchor - targets) + shift * scores


@dataclass(frozen=True)
class Shape:
    """The parameters of `value` tracking. The first five are logarithms."""

    level: float = 0.0  # the worth at the aim, over training's mean dual
    stiffness: float = -0.4  # how fast the worth changes with the distance of all states together
    own: float = -0.8  # the same for each state alone, relative to that
    tilt: float = 0.0  # the stiffness above the aim, relative to below
    ending: float = 1.0  # how much stiffer the last stages are
    curvature: float = 1.2  # the power of the distance; zero leaves one slope on each side
    gain: float = 0.25  # how far the aim follows the rule's target away from the mean path
    foresight: float = 0.0  # how far it follows the outlook, in tenths of the state's range


def paper_steering(marginals: Marginals, gamma: float) -> Steering:
    """γ for each unit above or below the target."""
    stages, states = marginals.path.shape
    worth = np.tile(np.reshape([gamma, -gamma], (2, 1, 1)), (stages, 1, states, 1))
    directions, zeros = np.tile(np.eye(states), (stages, 1, 1)), 0 * marginals.path
    return Steering(
        directions,
        np.full(worth.shape, np.inf),
        worth,
        marginals.path,
        1.0,
        zeros,
        marginals.outlook,
    )


def value_steering(model: Model, marginals: Marginals, shape: Shape, gamma: float) -> Steering:
    """A unit is worth about training's value at the aim, more below it and less above."""
    stages, states = marginals.path.shape
    room, is_open = _room(model, marginals)
    directions = np.tile(np.eye(states), (stages, 1, 1))
    value, size, rooms = marginals.value, marginals.size, room
    stiffness = np.full(states, shape.stiffness + shape.own * (states > 1))
    if states > 1:
        # States stand in for one another, so their total by value matters most: stored energy.
        unit = size.mean(axis=1, keepdims=True)
        total = value / np.where(unit > 0, unit, np.inf)
        directions = np.concatenate([directions, total[:, None]], axis=1)
        both = np.where(total[:, None] >= 0, room, room[:, ::-1]) * np.abs(total[:, None])
        rooms = np.concatenate([room, both.sum(axis=2, keepdims=True)], axis=2)
        value, size = np.c_[value, np.zeros(stages)], np.c_[size, unit]
        stiffness = np.r_[stiffness, shape.stiffness]
    remaining = np.arange(stages - 1.0, -1, -1)
    nearness = remaining.clip(1) ** -0.5 - 1 / 3  # zero nine stages from the end
    distance = 0.5 * (EDGES[1:] + EDGES[:-1]) ** max(shape.curvature, 0.0)
    rise = np.exp(stiffness + shape.ending * nearness[:, None])[:, :, None] * distance
    change = np.stack([rise, 1 / (1 + np.exp(shape.tilt) * rise) - 1], axis=1)
    if states > 1:
        # Together, the two falls must leave a surplus some worth, or a flood would be spilled.
        floor = -0.98 * (1 + change[:, 1, states:, -1:])
        change[:, 1, :states] = np.maximum(change[:, 1, :states], floor)
    worth = np.exp(shape.level) * (value[:, None, :, None] + size[:, None, :, None] * change)
    # Past the range seen in training, an unbounded state must not look like a bargain.
    wall = np.reshape([gamma, -gamma], (2, 1)) * (remaining > 0)[:, None, None]
    worth[:, :, :states, -1] += wall * is_open
    widths = rooms[..., None] * np.r_[np.diff(EDGES)[:-1], 1.0]
    widths[..., -1] = np.inf
    # The outlook speaks of the stages to come, so it fades when few are left.
    shift = 0.1 * shape.foresight * room.sum(axis=1) * (remaining / 3).clip(max=1)[:, None]
    return Steering(directions, widths, worth, marginals.path, shape.gain, shift, marginals.outlook)


def _room(model: Model, marginals: Marginals) -> tuple[Floats, np.ndarray]:
    """(stages, 2, states): the way from the mean path to each bound, and which are missing."""
    bounds = np.array([
        [side[model.outgoing].at(noise[None])[:, 0] for side in (stage.lower, stage.upper)]
        for stage, noise in zip(model.stages, marginals.outlook.mean, strict=True)
    ])  # fmt: skip
    least, most = marginals.least.min(axis=0), marginals.most.max(axis=0)
    seen = np.maximum(most - least, 0.1 * np.maximum(np.abs(most), np.abs(least)))
    is_open = np.isinf(bounds)
    room = np.where(is_open, FAR * seen, np.abs(bounds - marginals.path[:, None]))
    # A bound that lies far beyond all that training saw must not stretch the segments.
    room = np.minimum(room, FAR * np.where(seen > 0, seen, np.inf))
    return np.maximum(room, 0.1 * room.sum(axis=1, keepdims=True)), is_open


def default_gamma(marginals: Marginals) -> float:
    """Enough to outweigh what any state is worth."""
    return 100 * float(marginals.size.max(initial=0.0)) or 1.0
