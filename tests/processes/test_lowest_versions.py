"""The main job runs on the oldest libraries that pyproject.toml allows. Needs a package index."""

import json
import sys
import tomllib
from pathlib import Path

import pytest

CHECKOUT = Path(__file__).parents[2]
# The manual's examples check their own results.
MANUAL = """
import pathlib, re
page = pathlib.Path("docs/python-api.md").read_text()
exec("".join(re.findall(r"```python\\n(.*?)```", page, re.DOTALL)))
"""


@pytest.mark.slow
def test_the_lowest_versions_give_the_same_optima(agentd, example, tmp_path):
    required = tomllib.loads((CHECKOUT / "pyproject.toml").read_text())["project"]["dependencies"]
    assert all(">=" in requirement for requirement in required)
    python = tmp_path / "venv/bin/python"

    def run(*arguments, program=python):
        process = agentd(*arguments, program=program, cwd=CHECKOUT, env={"PYTHONPATH": ""})
        assert process.wait(900) == 0
        return process.stdout

    run("-m", "venv", "--without-pip", tmp_path / "venv", program=sys.executable)
    install = ["-m", "pip", "--python", python, "install", "--no-compile", "--only-binary=:all:"]
    run(*install, *(line.replace(">=", "==") for line in required), program=sys.executable)
    for name in ("heating", "batches", "dispatch"):  # one of each kind
        file = example(name).folder / "topology.yaml"
        run("-m", "agentd", "keygen", file)
        run("-m", "agentd", "check", file)
        oldest = json.loads(run("-m", "agentd", "up", file, "--json")[-1])
        newest = agentd("simulate", file, "--json").result()
        assert oldest["status"] == "converged"
        assert oldest["objective"] == pytest.approx(newest.objective, rel=2e-6)
    run("-c", MANUAL)
