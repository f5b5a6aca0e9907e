"""Cases small enough for a whole study in a few seconds."""

import csv
import json
import shutil
from pathlib import Path

import numpy as np

from decomp.cli.main import main

ROOT = Path(__file__).parents[2]
STAGES = 4


def decomp(*words):
    return main([str(word) for word in words])


def rows(path):
    with path.open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def write_case(folder, plants=("H1",), *, name="tiny", bus="system", inflows=None, more=""):
    """Plant k flows into plant (k − 1) // 2. By default the scenarios come from files."""
    folder.mkdir(parents=True, exist_ok=True)
    count = len(plants)
    text = f"""format = 1\nname = {json.dumps(name)}\n[horizon]\nstages = {STAGES}
[[bus]]\nname = {json.dumps(bus)}\ndemand = {450 * count}\ndeficit = [{{ cost = 1000 }}]
[[thermal]]\nname = "cheap"\nmax = {200 * count}\ncost = 50
[[thermal]]\nname = "dear"\nmax = {150 * count}\ncost = 200\n"""
    for k, plant in enumerate(plants):
        text += f"[[hydro]]\nname = {json.dumps(plant)}\nstorage_max = {300 + 10 * k}\n"
        text += "storage_initial = 150\nstorage_final = 150\nturbine_max = 700\nproduction = 0.4\n"
        text += f"downstream = {json.dumps(plants[(k - 1) // 2])}\n" * (k > 0)
    files = {"train": 12, "validation": 20, "test": 30}
    for seed, (stream, size) in enumerate(files.items()):
        draws = np.random.default_rng(seed).lognormal(5.6, 0.5, (size, STAGES, count))
        np.save(folder / f"{stream}.npy", draws)
    inflows = inflows or "\n".join(f'{stream} = "{stream}.npy"' for stream in files)
    text += f"[rule]\ndegree = 2\nmax_lag = 1\n[inflows]\n{inflows}\n{more}"
    (folder / "case.toml").write_text(text, "utf-8")
    return folder


def drawn_case(folder, more=""):
    """One reservoir, with the independent inflow model of the bundled first case."""
    inflows = 'fitted = "inflows.json"\ntrain = 6\nvalidation = 30\ntest = 40\nseed = 5'
    write_case(folder, inflows=inflows, more=more)
    shutil.copy(ROOT / "cases/case1/inflows.json", folder)
    return folder
