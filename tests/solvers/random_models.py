"""Small random problems, and solvers for them that share no code with the package."""

import itertools
from dataclasses import dataclass

import numpy as np
import piqp
import pyomo.core as pyo
from scipy import sparse
from scipy.optimize import linprog

import decomp
from decomp.hydro.dispatch import dispatch_model
from decomp.hydro.system import Bus, Hydro, Line, System, Thermal, Tier


def random_system(rng, stages):
    """Any units, with run-of-river plants, cascades, meshes and obligations."""
    flow, money = 10.0 ** rng.integers(-1, 4), 10.0 ** rng.integers(-1, 3)
    k = rng.choice([0.0036, 1.0, 2.63])
    names = [f"B{b}" for b in range(rng.integers(1, 4))]

    def series(low, high):
        return tuple(rng.uniform(low, high, stages).tolist())

    tiers = (Tier(300 * money, 0.1), Tier(900 * money, 1.0))
    buses = [Bus(name, series(5 * flow, 20 * flow), tiers) for name in names]
    lines = [
        Line(f"{a}>{b}", a, b, 6 * flow, 3 * flow, rng.choice([0, 1e-3, 1]) * money, reactance)
        for a, b in itertools.combinations(names, 2)
        for reactance in [rng.uniform(0.1, 1) if rng.random() < 0.7 else None]
    ]
    thermals = [
        Thermal(
            f"T{g}",
            rng.choice(names).item(),
            series(0, flow * (g % 2)),
            series(flow, 9 * flow),
            series(10 * money, 200 * money),
        )
        for g in range(rng.integers(0, 4))
    ]
    hydros, count = [], rng.integers(1, 4)
    for h in range(count):
        low = rng.uniform(0, 5) * flow * k
        high = low if rng.random() < 0.25 else low + rng.uniform(1, 40) * flow * k
        start = rng.choice([low, high, rng.uniform(low, high)])
        hydros.append(Hydro(
            f"H{h}", rng.choice(names).item(), low, high, start,
            rng.uniform(low, high) if rng.random() < 0.6 else None, 2000 * money / k,
            rng.uniform(2, 15) * flow, series(0, 4 * flow * (rng.random() < 0.3)),
            rng.uniform(0.3, 1.5), rng.choice([0, 0.1]) * money,
            f"H{h + 1}" if h + 1 < count and rng.random() < 0.6 else None,
        ))  # fmt: skip
    hours = (rng.choice([1.0, 730.0]),) * stages
    parts = (tuple(buses), tuple(lines), tuple(thermals), tuple(hydros))
    return System(
        "random", stages, 1, rng.choice([0, 0.02]), hours, k, *parts, 1e7 * money / k, ()
    ), flow


@dataclass
class Instance:
    model: decomp.Model
    scenarios: object


def random_hydro(seed, scenarios=None, stages=None):
    rng = np.random.default_rng(seed)
    stages, count = stages or rng.choice([1, 2, 4, 6]), scenarios or rng.choice([1, 2, 5, 12])
    system, flow = random_system(rng, int(stages))
    shape = (count, stages, len(system.hydros))
    inflows = (
        flow * rng.lognormal(1.2, 0.7, shape) * (rng.random(shape) > rng.choice([0, 0.3, 0.9]))
    )
    return Instance(dispatch_model(system), decomp.weighted(inflows, rng.uniform(0.2, 1, count)))


def random_general(seed, scenarios=None, stages=None):
    """Not about water: random rows, with noise in any of right-hand sides, bounds and costs."""
    rng = np.random.default_rng(seed)
    stages, count = stages or rng.choice([1, 2, 3, 4]), scenarios or rng.choice([1, 3, 6, 10])
    states, noise, sign = rng.integers(1, 4), rng.integers(1, 4), rng.choice([1, -1])
    in_rhs, in_bounds, in_costs = rng.random(3) < 0.6
    limits = [[(0, 8), (0, None), (None, None), (-3, 3)][k] for k in rng.integers(0, 4, states)]

    def build(m, stage):
        m.xi = pyo.Param(range(noise), mutable=True)
        stage.noise(m.xi)

        def random(on, scale=1.0):
            return scale * rng.uniform(0.2, 1) * m.xi[rng.integers(noise)] if on else 0.0

        m.x = pyo.Var(range(states), bounds=lambda _, h: limits[h])
        before = stage.state(m.x, 1.0)
        m.u = pyo.Var(range(rng.integers(1, 5)), bounds=lambda *_: (-1, 3 + random(in_bounds)))
        m.miss = pyo.Var(range(states + rng.integers(0, 3)), [1, -1], bounds=(0, None))
        m.rows = pyo.ConstraintList()
        for i in range(len(m.miss) // 2):
            body = sum(rng.integers(-2, 3) * u for u in m.u.values()) + m.miss[i, 1] - m.miss[i, -1]
            rhs = rng.normal() + random(in_rhs, 3)
            if i < states:
                m.rows.add(body + m.x[i] - rng.choice([1, 0.9]) * before[i] == rhs)
            else:
                body += rng.normal() * before[i % states] + rng.normal() * m.x[0]
                m.rows.add(
                    [(rhs, body, None), (None, body, rhs), (rhs, body, rhs + 1)][rng.integers(3)]
                )
        cost = sum((rng.normal() + random(in_costs, 2)) * u for u in m.u.values())
        cost += sum(
            (rng.uniform(-0.3, 0.3) + random(in_costs, 0.1)) * (m.x[h] + before[h]) for h in m.x
        )
        cost += 30 * sum(m.miss.values()) + 20 + random(in_costs)
        m.cost = pyo.Objective(expr=sign * cost, sense=pyo.minimize if sign > 0 else pyo.maximize)

    model = decomp.compile_model(build, int(stages), discount_rate=rng.choice([0, 0.1]))
    values = rng.uniform(-1, 2, (count, stages, noise))
    return Instance(model, decomp.weighted(values, rng.uniform(0.2, 1, count)))


class Tree:
    """A program with one copy of a stage for each node, and any further columns and rows."""

    def __init__(self, model):
        self.model, self.constant = model, 0.0
        self.cost, self.squares, self.bounds, self.rows = [], [], [], []

    def column(self, cost, lower, upper, square=0.0):
        self.cost.append(cost)
        self.squares.append(square)
        self.bounds.append((lower, upper))
        return len(self.cost) - 1

    def node(self, t, noise, probability, parent):
        """Returns the columns of the outgoing states."""
        stage, width = self.model.stages[t], len(self.model.states)
        weight = probability / (1 + self.model.discount_rate) ** (t + 1)
        vectors = (stage.cost, stage.lower, stage.upper, stage.rhs, stage.constant)
        cost, lower, upper, rhs, constant = (v.base + v.slope @ noise for v in vectors)
        columns = [self.column(*entry) for entry in zip(weight * cost, lower, upper, strict=True)]
        for row, value in zip(stage.matrix.toarray(), rhs, strict=True):
            self.rows.append(({j: a for j, a in zip(columns, row, strict=True) if a}, value))
        for h in range(width):
            start = self.model.initial[h]
            self.rows.append(({columns[h]: 1, parent[h]: -1}, 0) if t else ({columns[h]: 1}, start))
        self.constant += weight * constant[0]
        return columns[width : 2 * width]

    def optimum(self):
        """In the user's sense."""
        matrix = sparse.lil_array((len(self.rows), len(self.cost)))
        for i, (row, _) in enumerate(self.rows):
            matrix[i, list(row)] = list(row.values())
        rhs, cost = np.array([value for _, value in self.rows], float), np.array(self.cost)
        if any(self.squares):
            solver, (lower, upper) = piqp.SparseSolver(), np.array(self.bounds, float).T
            solver.settings.eps_abs = solver.settings.eps_rel = 1e-10
            hessian = sparse.csc_matrix(sparse.diags_array(2.0 * np.array(self.squares)))
            solver.setup(
                hessian, cost, sparse.csc_matrix(matrix), rhs, None, None, None, lower, upper
            )
            assert solver.solve() == piqp.PIQP_SOLVED
            value = solver.result.info.primal_obj
        else:
            solved = linprog(cost, A_eq=matrix, b_eq=rhs, bounds=self.bounds)
            assert solved.status == 0, solved.message
            value = solved.fun
        return self.model.sign * (value + self.constant)


def term_values(instance, basis):
    """{(stage, state): {term: value in each scenario}}, straight from the method's definition."""
    model, values, weights = (
        instance.model,
        instance.scenarios.values,
        instance.scenarios.probabilities,
    )
    blocks = {}
    for h, state in enumerate(model.states):
        z, dated = {}, []
        for source, names in model.sources[state].items():
            series = values[:, :, [model.noise.index(name) for name in names]].sum(axis=2)
            mean = weights @ series
            deviation = np.sqrt(weights @ (series - mean) ** 2)
            z[source] = (series - mean) / np.where(
                deviation > 1e-9 * (1 + abs(mean)), deviation, np.inf
            )
        for t in range(values.shape[1]):
            dated.append(
                list(basis.features({s: v[:, : t + 1] for s, v in z.items() if v[:, t].any()}))
            )
            blocks[t, h] = {(t + 1, state, "intercept", 0, 0): np.ones(len(values))} | {
                (t + 1, state, source, lag, degree): column
                for lag in range(min(t, basis.max_lag) + 1)
                for source, degree, column in dated[t - lag]
            }
    return blocks


def rule_optimum(instance, basis, lam, ratio=1.0, pilot=None, fixed=None):
    """The training optimum; or the cost of `fixed` coefficients, allowing for rounding."""
    tree, blocks, theta = Tree(instance.model), term_values(instance, basis), {}
    for term in itertools.chain(*blocks.values()):
        penalised = term[2] != "intercept"
        size = penalised * abs((pilot or {}).get(term, 0.0)) or 1.0
        l1, l2 = penalised * lam * ratio / size, penalised * lam * (1 - ratio) / size**2
        if fixed is None:
            theta[term] = [*(tree.column(l1 * size, 0, np.inf, l2 * size**2) for _ in "+-"), size]
        else:
            tree.constant += l1 * abs(fixed.get(term, 0)) + l2 * fixed.get(term, 0) ** 2
    for s, (path, p) in enumerate(
        zip(instance.scenarios.values, instance.scenarios.probabilities, strict=True)
    ):
        states = None
        for t, noise in enumerate(path):
            states = tree.node(t, noise, p, states)
            for h, state in enumerate(states):
                row = {state: 1.0}
                if fixed is None:
                    for term, column in blocks[t, h].items():
                        plus, minus, size = theta[term]
                        row |= {plus: -size * column[s], minus: size * column[s]}
                else:
                    target = sum(
                        fixed.get(term, 0) * column[s] for term, column in blocks[t, h].items()
                    )
                    room = (
                        2e-8 * np.abs(instance.scenarios.values).max() + 2e-8 * abs(target) + 1e-8
                    )
                    row[tree.column(0, target - room, target + room)] = -1.0
                tree.rows.append((row, 0.0))
    return tree.optimum()


def tree_optimum(instance):
    """With each stage's values as independent outcomes."""
    tree, scenarios, nodes = Tree(instance.model), instance.scenarios, [(1.0, None)]
    for t in range(scenarios.values.shape[1]):
        nodes = [
            (p * q, tree.node(t, noise, p * q, parent))
            for p, parent in nodes
            for noise, q in zip(scenarios.values[:, t], scenarios.probabilities, strict=True)
        ]
    return tree.optimum()
