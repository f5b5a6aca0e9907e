"""However a saved run or a command's input is changed, there is a result or a message.

Set FUZZ_ROUNDS to 100 or so for a longer search.
"""

import io
import json
import math
import os
import random
import shutil
import zlib
from functools import reduce
from operator import getitem
from pathlib import Path

import numpy as np
import pytest

from decomp.cli.main import main
from tests.inflows.test_fuzz import TOKENS, edited
from tests.test_saved_runs import OPTIONS

ROUNDS = int(os.environ.get("FUZZ_ROUNDS", "1"))
SAVED = Path(__file__).parents[1] / "saved" / "format_1"
STUDY = Path(__file__).parents[1] / "study" / "format_1"
NUMBERS = [0, 1, -1, 2, 7, 10**9, 10**30, 0.5, -1e9, 1e300, 1e-320, math.inf, -math.inf, math.nan]
OTHERS = [None, True, "", "x", "floats", "integers", "upper", "\ud800", [], {}, [[]], [0]]
SEEN = b"stage,upper,weir\n1,60.5,20\n2,70,25.25\n3,40,10\n"
STORAGE = b"plant,storage\nupper,150.5\n"


def places(parent):
    for key in parent if isinstance(parent, dict) else range(len(parent)):
        yield parent, key
        if isinstance(parent[key], dict | list):
            yield from places(parent[key])


def mutate(document, rng):
    """Change one place. Each name is as likely as any other, however many stages repeat it."""
    groups = {}
    for parent, key in places(document):
        if isinstance(parent, dict):
            groups.setdefault((key, tuple(parent)[:2]), []).append((parent, key))
    parent, key = rng.choice(rng.choice(list(groups.values())))
    while isinstance(parent[key], list) and parent[key] and rng.random() < 0.4:
        parent, key = parent[key], rng.randrange(len(parent[key]))
    old = parent[key]
    if rng.random() < 0.1:
        del parent[key]
    elif rng.random() < 0.2:
        parent[key] = rng.choice(NUMBERS + OTHERS)
    elif isinstance(old, dict) and old.get("shape"):
        size = old["shape"]
        old["shape"] = rng.choice([size[::-1], size[1:], [size[0] - 1, *size[1:]], [*size, 1]])
    elif isinstance(old, list):
        parent[key] = rng.choice([old[1:], old + old[:1], old[::-1], []])
    elif isinstance(old, int | float):
        parent[key] = rng.choice([*NUMBERS, old + 1, old - 1])
    else:
        parent[key] = rng.choice([None, "x", "upper"])
    return f"{key}: {old!r:.70} in {parent!r:.150}"


def opened(data):
    arrays = dict(np.load(io.BytesIO(data)))
    return json.loads(arrays.pop("header").tobytes()), arrays


def closed(header, arrays):
    np.savez(
        file := io.BytesIO(), header=np.frombuffer(json.dumps(header).encode(), "u1"), **arrays
    )
    return file.getvalue()


def damaged(name, data, rng):
    if name.endswith(".csv") or rng.random() < 0.1:
        edits = [(rng.randrange(10**6), rng.randrange(6), rng.choice(TOKENS))]
        return edited(data, edits), str(edits)[:100]
    if name.endswith(".json"):
        change = mutate(document := json.loads(data), rng)
        return json.dumps(document).encode(), change
    header, arrays = opened(data)
    if rng.random() < 0.75:
        change = mutate(header, rng)
    else:
        kind = rng.choice([kind for kind, array in arrays.items() if array.size])
        value = rng.choice(NUMBERS if kind == "floats" else NUMBERS[:6])
        arrays[kind][place := rng.randrange(arrays[kind].size)] = value
        change = f"{kind}[{place}] = {value}"
    return closed(header, arrays), change


def put(file, data):
    """Write a file, and vouch for it in the summary."""
    file.write_bytes(data)
    if file.name in ("policy.npz", "results.npz"):
        summary = json.loads(file.with_name("summary.json").read_bytes())
        summary["crc32"][file.name] = zlib.crc32(data)
        file.with_name("summary.json").write_text(json.dumps(summary))


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(SAVED, tmp_path / "work"))
    shutil.copytree(STUDY, "study")
    Path("seen.csv").write_bytes(SEEN)
    Path("storage.csv").write_bytes(STORAGE)
    lines = Path("case/test.csv").read_bytes().splitlines(keepends=True)
    Path("few.csv").write_bytes(b"".join(lines[:11]))


def decide(run):
    return f"decide {run} --inflows seen.csv --storage storage.csv"


def simulate(run):
    return f"simulate {run} --inflows few.csv"


def train(method, more):
    return f"{method} case {' '.join(map(str, OPTIONS[method]))} --train-only {more}"


# The file, the command that reads it, and the number of changes to try.
TARGETS = [
    *((f"{run}/policy.npz", use(run), 15) for run in OPTIONS for use in (decide, simulate)),
    *((f"{run}/results.npz", f"report {run}", 1) for run in OPTIONS),
    ("ph/checkpoint.npz", train("ph", "--max-iterations 13 --resume --out ph"), 3),
    ("sddp/checkpoint.npz", train("sddp", "--max-iterations 6 --resume --out sddp"), 5),
    ("ph/coefficients.csv", train("ph", "--max-iterations 1 --pilot ph/coefficients.csv"), 3),
    ("sddp/summary.json", decide("sddp"), 10),
    ("study/study.json", "report study", 3),
    ("seen.csv", decide("ph"), 15),
    ("storage.csv", decide("sddp"), 15),
    ("few.csv", simulate("ph"), 15),
]


@pytest.mark.usefixtures("folder")
@pytest.mark.filterwarnings("ignore::RuntimeWarning")  # absurd numbers may overflow
@pytest.mark.parametrize(
    ("name", "words", "count"), TARGETS, ids=[f"{t[0]}-{t[1].split()[0]}" for t in TARGETS]
)
def test_any_change(capsys, name, words, count):
    file, failures = Path(name), []
    valid = file.read_bytes()
    for seed in range(count * ROUNDS):
        data, change = damaged(name, valid, random.Random(f"{name} {words} {seed}"))
        put(file, data)
        status, message = main(words.split()), capsys.readouterr().err
        # Numbers that are well formed but wrong may only show once a stage is solved.
        told = any(
            word in message for word in (file.parts[0], "feasible", "unbounded", "--storage")
        )
        if status != 0 and not (status == 2 and told) and "HiGHS refuses" not in message:
            failures.append(f"seed {seed}, {change}: status {status}, {message[-330:]}")
    assert not failures, "\n".join(failures)


@pytest.mark.usefixtures("folder")
@pytest.mark.parametrize(
    ("name", "keys", "value", "cause"),
    [
        ("ph/policy.npz", "model stages 1 matrix shape 1", 3, "indices"),
        ("ph/policy.npz", "model stages 1 cost base shape 0", 25, "cost has the shape (25,)"),
        ("ph/policy.npz", "model initial end", -4, "negative place"),
        ("ph/policy.npz", "rules basis_fields degree", 10**9, "the degree is more"),
        ("ph/policy.npz", "rules basis_fields max_lag", 0, "82 coefficients for 50 terms"),
        ("ph/policy.npz", "system hydros 1 downstream", "upper", "the river loops"),
        ("sddp/policy.npz", "futures 0 cuts shape 1", 2, "cuts has the shape"),
        ("sddp/policy.npz", "futures 0 floor", math.nan, "floor is not a finite number"),
        ("ph/results.npz", "chosen_lambda", 5.0, "the chosen λ has no fit"),
        ("ph/checkpoint.npz", "state fits 0 point shape 0", 19, "point has the shape"),
        ("sddp/checkpoint.npz", "state pools 0 cuts shape 0", 1, "best cut is missing"),
    ],
)
def test_parts_that_do_not_fit_are_refused(capsys, name, keys, value, cause):
    header, arrays = opened(Path(name).read_bytes())
    *outer, last = (int(key) if key.isdigit() else key for key in keys.split())
    reduce(getitem, outer, header["content"])[last] = value
    put(Path(name), closed(header, arrays))
    assert main(next(words for file, words, _ in TARGETS if file == name).split()) == 2
    message = capsys.readouterr().err
    assert f"{name}: is truncated or damaged" in message
    assert cause in message


@pytest.mark.usefixtures("folder")
@pytest.mark.parametrize("words", ["decide {} --inflows x", "simulate ph --history {}", "fit {}"])
def test_a_name_too_long_for_the_system(words):
    assert main(words.format("x" * 300).split()) == 2
