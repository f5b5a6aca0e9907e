import subprocess
import sys

import numpy as np
import pytest

from decomp.errors import InputError
from decomp.hydro.case import load_case
from tests.files.resave import WAYS, as_workbook


def test_defaults_and_monthly_values(edit):
    system = load_case(edit()).system
    assert system.hours == (744, 720, 744, 744, 672)
    assert [bus.demand[3] for bus in system.buses] == [300, 45, 0]
    assert [(line.name, line.max_reverse) for line in system.lines[1::2]] == [
        ("port>city", 200),
        ("port>city #2", 15),
    ]
    assert system.thermals[1].bus == "city"
    worth = 2 * 2500 * 744 / 2.63
    assert [plant.shortfall_cost for plant in system.hydros] == pytest.approx(
        [1.7 * worth, 0.6 * worth]
    )
    assert system.gamma == pytest.approx(3 * 1.7 * worth)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_encodings_and_loosely_spelt_names(edit, encoding):
    folder = edit(('"every_key"', '"Paraíba"'))
    clean, file = load_case(folder).system, folder / "case.toml"
    text = file.read_text("utf-8").replace('downstream = "weir"', 'downstream = " Wéir"')
    file.write_text(text, encoding, newline="\r\n")
    assert load_case(file).system == clean


FAULTS = [
    (
        "turbine_max = 70",
        "turbin_max = 70",
        "line 70: .* 'upper' turbin_max: unknown key; did you mean 'turbine_max'",
    ),
    ("storage_initial = 60", "storage_initial = 600", "line 68: .* 600 is above storage_max = 400"),
    (
        "production = 0.6",
        'downstream = "upper"\nproduction = 0.6',
        "loops: 'upper', 'weir', 'upper'",
    ),
    ("cost = 80", "cost = nan", "'coal' cost: must be a finite number"),
    ("max = 60", "max = inf", r"\[\[line\]\] 3 max: must be a finite number"),
    ('name = "gas"', 'name = "COAL"', "used twice"),
    ("[40, 45, 50, 45, 40]", "[40, 45]", "'valley' demand: has 2 values for 5 stages"),
    ('bus = "port"', 'bus = "prot"', "no bus is called 'prot'; did you mean 'port'"),
    ("depth = 0.05", "dept = 0.05", "deficit #1 dept: unknown key; did you mean 'depth'"),
    ("max = 120", "max = 5", "5 is below min = 10 in stage 2"),
    ("degree = 2", "degree = true", "degree: must be a whole number"),
    ("[inflows]", '[training]\npenalty = "l1"\n[inflows]', "penalty: must be 'lasso', "),
]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        *FAULTS,
        ("format = 1", "format = 2\nnew_key = 1", "format 2 needs a newer decomp"),
        ("stages = 5", "stages = 5000000000", "stages: must be at most 1200"),
        ("spill_cost = 5", "spill_cost = 5,5", "line 72: .* decimal point"),
        ("[rule]", "[rules]", "rules: unknown key; did you mean 'rule'"),
        ("max_lag = 1", "max_lag = 1\nknots = [0]", 'needs basis = "piecewise"'),
        ("max_lag = 1", 'max_lag = 1\nindices = ["Weir"]', "another column of a scenario file"),
        ("format = 1", "format = " + "[" * 5000, "nested too deeply"),
        ("format = 1", "a." * 50_000 + "a = 1", "nested too deeply"),
    ],
    ids=lambda text: text[:20],
)
def test_a_fault_is_named_with_its_place(edit, old, new, message):
    with pytest.raises(InputError, match=rf"case\.toml: .*{message}"):
        load_case(edit((old, new)))


def test_all_faults_come_at_once(edit):
    with pytest.raises(InputError) as caught:
        load_case(edit(*(fault[:2] for fault in FAULTS)))
    assert len(str(caught.value).split("\n")) == len(FAULTS) + 1  # turbine_max is also missing


@pytest.mark.parametrize(
    ("inflows", "message"),
    [
        ("train = 10", "needs a record or a fitted model"),
        ("train = 0", "must be a file or a size"),
        ('train = 5\nrecord = "a"\nlags = [1]', 'needs model = "gas"'),
        ('train = 5\nfitted = "a"\nmodel = "gas"', "already fitted"),
    ],
)
def test_keys_that_do_not_go_together(edit, inflows, message):
    with pytest.raises(InputError, match=message):
        load_case(edit(inflows=inflows))


UNITS = [["name", "bus", "min", "max", "cost", "notes"], ["São João", "port", "", 20.5, 99, "old"]]


@pytest.mark.parametrize("way", ["semicolons", "reversed", "workbook"])
def test_plants_from_a_list(edit, way):
    table = '[[thermal]]\nname = "São João"\nbus = "port"\nmax = 20.5\ncost = 99\n[rule]'
    expected = load_case(edit(("[rule]", table))).system
    folder = edit(("[rule]", '[lists]\nthermal = "units"\n[rule]'))
    (folder / "units").write_bytes(WAYS[way](UNITS))
    assert load_case(folder).system == expected


def test_a_fault_in_a_list_is_placed_in_its_sheet(edit):
    folder = edit(("[rule]", '[lists]\nthermal = "units.xlsx"\n[rule]'))
    (folder / "units.xlsx").write_bytes(as_workbook(UNITS, Thermal=[*UNITS, ["T", "", 0, -1, 9]]))
    with pytest.raises(InputError, match="sheet 'Thermal': row 3, column 'max'"):
        load_case(folder)


def test_the_first_scenarios_of_a_file(edit):
    case = load_case(edit(inflows='train = "train.csv"'))
    whole, part = case.sample("train"), case.sample("train", 3, seed=9)
    assert np.array_equal(part.values, whole.values[:3])
    assert part.probabilities == pytest.approx(
        whole.probabilities[:3] / whole.probabilities[:3].sum()
    )
    assert (case.sample("test"), case.drawn, case.independent) == (None, False, None)
    with pytest.raises(InputError, match="has 20 scenarios, but 21"):
        case.sample("train", 21)
    with pytest.raises(InputError, match="pass the record"):
        case.record.windows(1, 1)


def test_a_case_on_a_record_with_an_index(edit, flows):
    inflows = 'train = 200\nrecord = "../flows.csv"\nnatural = true\nafter = "../flows.csv"'
    case = load_case(edit(("max_lag = 1", 'max_lag = 1\nindices = ["enso"]'), inflows=inflows))
    drawn = case.sample("train").take(range(200)).values
    assert drawn[..., :2].min() > 0 > drawn[..., 2].min()
    history = case.record.windows(case.system.start_month, case.system.stages)
    assert history.labels == tuple(map(str, range(1990, 2015)))
    assert history.values[1] == pytest.approx(flows[21:26] - flows[21:26, :1] * [0, 1, 0])


def test_the_horizon_must_follow_the_last_observed_month(edit, flows):
    inflows = 'train = 2\nrecord = "../flows.csv"\nafter = "../flows.csv"'
    with pytest.raises(InputError, match="ends in 2015-09, so the horizon must start in October"):
        load_case(edit(("start_month = 10", "start_month = 1"), inflows=inflows)).sample("train")


@pytest.mark.parametrize(
    ("name", "shape", "independent"), [("case1", (36, 1), True), ("case2", (24, 5), False)]
)
def test_bundled_cases_draw_positive_flows_with_sane_tails(name, shape, independent):
    case = load_case(name)
    assert [len(case.sample(stream)) for stream in ("train", "validation")] == [100, 2000]
    assert (case.independent, case.notes) == (independent, ())
    values = case.sample("test").take(range(10_000)).values
    assert values.shape == (10_000, *shape)
    ratio = values / values.mean(axis=0)
    assert 0 < ratio.min() < ratio.max() < 10


def test_drawing_imports_nothing_heavy():
    code = (
        "import sys; from decomp.hydro.case import load_case;"
        "load_case('case2').sample('train').take(range(2));"
        "print(sorted({'scipy', 'python_calamine', 'pyomo', 'numba'} & set(sys.modules)))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "[]"
