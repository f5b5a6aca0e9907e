import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

from decomp.cli.main import main

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


@pytest.mark.slow
def test_the_tutorial_runs_as_written(tmp_path):
    script = "\n".join(
        re.findall(r"```sh\n(.*?)```", (ROOT / "docs/tutorial.md").read_text(), re.S)
    )
    (tmp_path / "examples").symlink_to(ROOT / "examples")
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    done = subprocess.run(
        ["bash", "-ec", script], cwd=tmp_path, env=os.environ | {"PATH": path},
        capture_output=True, text=True, timeout=600,
    )  # fmt: skip
    assert done.returncode == 0, done.stderr
    assert "Stage 3: cost" in done.stdout
    assert (tmp_path / "runs/valley-report/report.html").is_file()
    assert (tmp_path / "runs/valley-ph/simulation/hydro.csv").is_file()


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        file = page.parent / target if target else page
        assert file.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", file.read_text(), re.M)
            assert anchor in {re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings}


@pytest.mark.parametrize("command", ["ph", "sddp", "extensive", "decide", "study", "report"])
def test_every_option_is_in_the_manual(command, capsys):
    assert main([command, "--help"]) == 0
    manual = "".join(page.read_text() for page in PAGES)
    assert not [o for o in re.findall(r"--[a-z-]+", capsys.readouterr().out) if o not in manual]
