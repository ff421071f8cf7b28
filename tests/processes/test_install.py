"""The demo runs from an installation that has never seen the checkout. Needs a package index."""

import shutil
import sys
from pathlib import Path

import pytest

CHECKOUT = Path(__file__).parents[2]


@pytest.mark.slow
def test_the_demo_runs_from_a_built_wheel_and_from_a_git_url(agentd, tmp_path):
    source, tools = tmp_path / "source", tmp_path / "venv/bin"
    shutil.copytree(
        CHECKOUT / "agentd", source / "agentd", ignore=shutil.ignore_patterns("__pycache__")
    )
    for name in ("pyproject.toml", "README.md", "LICENSE", ".gitignore"):
        shutil.copy(CHECKOUT / name, source)

    def run(program, *arguments):
        process = agentd(*arguments, program=program, cwd=tmp_path, env={"PYTHONPATH": ""})
        assert process.wait(900) == 0
        return process

    git = ["git", "-C", source, "-c", "user.name=test", "-c", "user.email=test@localhost"]
    for step in (["init"], ["add", "."], ["commit", "--no-gpg-sign", "--message=All"]):
        run(*git, *step)
    run(sys.executable, "-m", "build", "--wheel", "--outdir", "dist", source)
    run(sys.executable, "-m", "venv", "venv")
    for origin in (*(tmp_path / "dist").glob("*.whl"), f"git+{source.as_uri()}"):
        run(tools / "pip", "install", "--no-compile", origin)
        found = run(tools / "python", "-c", "import agentd; print(agentd.__file__)").stdout[0]
        assert found.startswith(str(tools.parent))
        assert run(tools / "agentd", "demo").stdout[0].startswith("converged: 6 nodes")
        run(tools / "pip", "uninstall", "--yes", "admm-agentd")
