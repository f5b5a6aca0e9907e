"""The written tables, against the case file's own text."""

import json
import tomllib

import numpy as np

from tests.operating.conftest import CASE, columns

SPEC = tomllib.loads((CASE / "case.toml").read_text())
HORIZON = SPEC["horizon"]
K, STAGES = HORIZON["flow_to_volume"], HORIZON["stages"]
SLACK = 1e-6


def by_stage(value):
    if isinstance(value, dict):
        return np.roll(value["monthly"], 1 - HORIZON["start_month"])[:STAGES]
    return np.broadcast_to(value, STAGES)


def same(left, right):
    np.testing.assert_allclose(*np.broadcast_arrays(left, right), rtol=1e-7, atol=SLACK)


def within(values, lower, upper):
    assert ((values >= by_stage(lower) - SLACK) & (values <= by_stage(upper) + SLACK)).all()


def inside(values, lower, upper):
    return (values > by_stage(lower) + SLACK) & (values < by_stage(upper) - SLACK)


def test_water_balances(simulate, run):
    plants, inflows = simulate(run)["hydro"], columns(CASE / "test.csv")
    outflow = {name: done["turbined"] + done["spilled"] for name, done in plants.items()}
    for plant in SPEC["hydro"]:
        name, done = plant["name"], plants[plant["name"]]
        arriving = sum(outflow[p["name"]] for p in SPEC["hydro"] if p.get("downstream") == name)
        gain = np.diff(done["storage"], prepend=plant["storage_initial"])
        same(gain, K * (inflows[name] + arriving - outflow[name]))
        same(done["inflow"], inflows[name])
        same(done["generation"], plant["production"] * done["turbined"])
        within(done["storage"], plant["storage_min"], plant["storage_max"])
        within(done["turbined"], 0, plant["turbine_max"])
        within(done["spilled"], 0, np.inf)
        missed = by_stage(plant.get("outflow_min", 0)) - outflow[name]
        same(done["outflow_shortfall"], missed.clip(0))
        short = plant.get("storage_final", 0) - done["storage"][:, -1]
        same(done["end_shortfall"].sum(axis=1), short.clip(0))


def test_energy_balances_and_flows_obey_kirchhoff(simulate, run):
    tables, home = simulate(run), SPEC["bus"][0]["name"]
    supply = {name: done["deficit"].copy() for name, done in tables["bus"].items()}
    for kind in ("hydro", "thermal"):
        for unit in SPEC[kind]:
            supply[unit.get("bus", home)] += tables[kind][unit["name"]]["generation"]
    for unit in SPEC["thermal"]:
        within(tables["thermal"][unit["name"]]["generation"], unit["min"], unit["max"])
    drop = {}
    for line, done in zip(SPEC["line"], tables["line"].values(), strict=True):
        within(done["flow"], -line.get("max_reverse", line["max"]), line["max"])
        supply[line["from"]] -= done["flow"]
        supply[line["to"]] += done["flow"]
        if "reactance" in line:
            drop[line["from"], line["to"]] = line["reactance"] * done["flow"]
    same(drop["valley", "port"] + drop["port", "city"], drop["valley", "city"])
    for bus in SPEC["bus"]:
        demand, done = by_stage(bus.get("demand", 0)), tables["bus"][bus["name"]]
        same(supply[bus["name"]], demand)
        same(done["demand"], demand)
        within(done["deficit"], 0, demand * sum(t.get("depth", 1) for t in bus.get("deficit", [])))


def test_costs_are_those_of_the_dispatch_without_any_steering(simulate, run, tmp_path):
    tables, hours = simulate(run), by_stage(HORIZON["hours"])
    cost = sum(
        hours * by_stage(unit["cost"]) * tables["thermal"][unit["name"]]["generation"]
        for unit in SPEC["thermal"]
    )
    for line, done in zip(SPEC["line"], tables["line"].values(), strict=True):
        cost += hours * line.get("cost", 0) * abs(done["flow"])
    for bus in SPEC["bus"]:
        left = tables["bus"][bus["name"]]["deficit"]
        for tier in bus.get("deficit", []):
            shed = np.minimum(left, tier.get("depth", 1) * by_stage(bus["demand"]))
            cost, left = cost + hours * tier["cost"] * shed, left - shed
    for i, plant in enumerate(SPEC["hydro"]):  # listed down the river
        done = tables["hydro"][plant["name"]]
        price = 2 * 2500 * hours.max() * sum(p["production"] for p in SPEC["hydro"][i:]) / K
        cost += price * (done["end_shortfall"] + K * done["outflow_shortfall"])
        cost += plant.get("spill_cost", 0) * done["spilled"]
    discounted = cost / (1 + HORIZON["discount_rate"]) ** np.arange(1, STAGES + 1)
    same(tables["costs"]["cost"], cost)
    same(tables["costs"]["discounted_cost"], discounted)
    summary = json.loads((tmp_path / "out" / "summary.json").read_text())
    same(summary["test"]["mean"], (tables["costs"]["probability"] * discounted).sum())


def test_a_unit_at_the_margin_sets_the_price(simulate, run):
    tables, marginal = simulate(run), 0
    for unit in SPEC["thermal"]:
        free = inside(tables["thermal"][unit["name"]]["generation"], unit["min"], unit["max"])
        price = tables["bus"][unit.get("bus", "city")]["spot_price"]
        same((price - by_stage(unit["cost"]))[free], 0)
        marginal += free.sum()
    upper, weir = tables["hydro"].values()
    free = inside(upper["turbined"], 0, 70)
    earned = 1.1 * by_stage(HORIZON["hours"]) * tables["bus"]["valley"]["spot_price"]
    lost = K * (upper["water_value"] - weir["water_value"])
    np.testing.assert_allclose(earned[free], lost[free], rtol=1e-6, atol=1e-2)
    assert marginal and free.any()


BY_HAND = """
format = 1
name = "by_hand"
horizon = { stages = 2, discount_rate = 0.25, hours = 10, flow_to_volume = 2 }
bus = [{ name = "town", demand = 100 }]
thermal = [{ name = "base", max = 40, cost = 20 }, { name = "peak", max = 200, cost = [50, 80] }]
hydro = [{ name = "dam", storage_max = 1000, storage_initial = 30, turbine_max = 100, production = 2 }]
rule = { degree = 1, max_lag = 0 }
inflows = { train = "train.csv" }
"""  # noqa: E501


def test_spot_prices_and_water_values_by_hand(command, simulate, tmp_path):
    (tmp_path / "case.toml").write_text(BY_HAND)
    (tmp_path / "train.csv").write_text("scenario,stage,dam\n1,1,5\n1,2,4\n2,1,5\n2,2,6\n")
    command("sddp", tmp_path, "--out", tmp_path / "run")
    tables = simulate(tmp_path / "run", tmp_path / "train.csv")
    # A unit stored makes 10 MWh, which saves 800 in stage 2. That is 640 in stage 1's money,
    # more than the 500 it would save then, so all is kept.
    same(tables["bus"]["town"]["spot_price"], [50, 80])
    same(tables["hydro"]["dam"]["water_value"], [640, 800])
    same(tables["hydro"]["dam"]["generation"], [[0, 48], [0, 52]])
