"""Installed outside the checkout, the package is complete and runs the README's example."""

import os
import re
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

ROOT = Path(__file__).resolve().parent.parent
# Dependencies and the build backend come from this environment, so no network is needed.
OFFLINE = ["--quiet", "--no-deps", "--no-index", "--no-build-isolation"]


def pip(*arguments):
    subprocess.run([sys.executable, "-m", "pip", *arguments, *OFFLINE], check=True)


def wheel(folder):
    pip("wheel", ROOT, "--wheel-dir", folder)
    return next(folder.glob("nosb-*.whl"))


def git_url(folder):
    if not (ROOT / ".git").exists():
        pytest.skip("not a git checkout")
    return f"git+{ROOT.as_uri()}"


@pytest.mark.slow
@pytest.mark.parametrize("source", [wheel, git_url])
def test_the_readme_example_runs_once_installed(source, tmp_path):
    site = tmp_path / "site"
    pip("install", source(tmp_path), "--target", site)
    shipped = {file.name for file in (site / "nosb" / "data").glob("*.json")}
    assert shipped and shipped == {file.name for file in (ROOT / "book" / "data").glob("*.json")}

    readme = (ROOT / "README.md").read_text(encoding="utf-8")
    example = re.search(r"```python\n(.*?)```", readme, re.DOTALL)[1]
    run = subprocess.run(
        [sys.executable, "-c", f"{example}\nprint(nosb.__file__)"],
        cwd=tmp_path,
        env=os.environ | {"PYTHONPATH": str(site), "MPLBACKEND": "Agg"},
        capture_output=True,
        text=True,
    )
    assert run.returncode == 0, run.stderr
    *printed, location = run.stdout.splitlines()
    assert Path(location).is_relative_to(site)
    # The example prices the paper's put: 5.312 by nosb.reference, against 5.06 for the European.
    numbers = [float(number) for number in re.findall(r"\d+\.\d+", "\n".join(printed))]
    assert pytest.approx(5.312, abs=0.02) in numbers


def test_every_declared_dependency_is_pinned_within_its_range():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    pins = dict(re.findall(r"^(\S+)==(\S+)$", (ROOT / "requirements.txt").read_text(), re.M))
    for group in (project["dependencies"], *project["optional-dependencies"].values()):
        for requirement in map(Requirement, group):
            assert pins[canonicalize_name(requirement.name)] in requirement.specifier
