"""Penalties, bases, indices and reduction, as a case file asks for them."""

import csv
import json
import shutil
from pathlib import Path

import numpy as np
import pytest

REFERENCE = Path(__file__).parents[1] / "reference"


@pytest.fixture
def case(tmp_path):
    return shutil.copytree(REFERENCE / "every_key", tmp_path / "case")


@pytest.fixture
def train(command, case, tmp_path):
    """Trains by both methods, which must agree. Returns the fit and its coefficients by λ."""

    def trained(rule="", training="", lam=1000):
        text = (REFERENCE / "every_key" / "case.toml").read_text()
        text = text.replace("[rule]", f"[training]\n{training}\n[rule]\n{rule}")
        (case / "case.toml").write_text(text)
        fits = []
        for method, *options in (["extensive"], ["ph", "--train-only"]):
            command(method, case, "--lambda", lam, "--out", tmp_path / "run", *options)
            summary = json.loads((tmp_path / "run" / "summary.json").read_text())
            fits.append(next(fit for fit in summary["fits"] if fit["lambda"] == lam))
        assert fits[1]["status"] == "optimal"
        if "ada" not in training:  # each method has its own pilot, among several as good
            assert fits[0]["upper_bound"] == pytest.approx(fits[1]["upper_bound"], rel=2e-6)
        terms = {}
        with (tmp_path / "run" / "coefficients.csv").open() as file:
            for at, *term, value in list(csv.reader(file))[1:]:
                if term[2] != "intercept":
                    terms.setdefault(float(at), {})[tuple(term)] = float(value)
        return fits[1], terms

    return trained


@pytest.mark.parametrize("prefix", ["", "ada"])
@pytest.mark.parametrize(("name", "ratio"), [("lasso", 1), ("ridge", 0), ("elasticnet", 0.3)])
def test_each_penalty_charges_its_formula(train, command, case, tmp_path, prefix, name, ratio):
    mix = f"l1_ratio = {ratio}" if name == "elasticnet" else ""
    fit, terms = train(training=f'penalty = "{prefix}{name}"\n{mix}')
    sizes = np.abs([v / terms.get(0, {}).get(term, 1) for term, v in terms[1000].items()])
    penalty = 1000 * (ratio * sizes + (1 - ratio) * sizes**2).sum()
    # Paper tracking follows the rule exactly where it was trained, which gives the rest.
    command("simulate", tmp_path / "run", "--inflows", case / "train.csv")
    cost = json.loads((tmp_path / "run/simulation/summary.json").read_text())["test"]["mean"]
    assert penalty > 0
    assert fit["upper_bound"] - cost == pytest.approx(penalty, rel=1e-2)


@pytest.mark.parametrize(
    ("rule", "sources"),
    [
        ('basis = "polynomial"', {"own", "others"}),
        ('basis = "cross"', {"own", "others", "own*others", "own*previous", "others*previous"}),
        ('basis = "piecewise"\nknots = [0.5]', {"own", "others", "own>0.5", "others>0.5"}),
    ],
)
def test_each_basis_has_its_terms(train, rule, sources):
    _, terms = train(rule, 'penalty = "lasso"', lam=0)
    assert {term[2] for term in terms[0]} == sources


def test_an_index_that_foretells_the_inflow_lowers_the_cost(train, case):
    without, _ = train(training='penalty = "lasso"')
    with (case / "train.csv").open() as file:
        rows = list(csv.DictReader(file))
    with (case / "train.csv").open("w") as file:
        writer = csv.DictWriter(file, [*rows[0], "enso"])
        writer.writeheader()
        later = [*rows[1:], rows[0]]
        writer.writerows(a | {"enso": b["upper"]} for a, b in zip(rows, later, strict=True))
    fit, terms = train('indices = ["enso"]', 'penalty = "lasso"')
    assert "enso" in {term[2] for term in terms[1000]}
    assert fit["upper_bound"] < without["upper_bound"] * (1 - 1e-4)


def test_reduce_trains_on_the_weighted_few(train, case):
    from decomp import reduce_scenarios
    from decomp.inflows.scenario_file import read_scenarios, scenario_rows

    reduced, _ = train(training='penalty = "lasso"\nreduce = 6')
    few = reduce_scenarios(read_scenarios(case / "train.csv", ["upper", "weir"], 5), 6)
    with (case / "train.csv").open("w") as file:
        header = ["scenario", "stage", "probability", "upper", "weir"]
        csv.writer(file).writerows([header, *scenario_rows(few)])
    given, _ = train(training='penalty = "lasso"')
    assert reduced["upper_bound"] == pytest.approx(given["upper_bound"], rel=2e-6)
