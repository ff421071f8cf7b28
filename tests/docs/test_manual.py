"""The manual's commands and examples run, and its links lead somewhere."""

import os
import re
import shutil
import signal
import subprocess
from contextlib import suppress
from pathlib import Path

import pytest

from agentd.config.loader import parse_topology
from agentd.config.ports import free_ports
from tests.support.processes import AGENTD, PATIENCE_S

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", ROOT / "topology/README.md", *sorted(ROOT.glob("docs/*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", (ROOT / page).read_text(), re.M | re.S)


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(), re.M)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_links_lead_somewhere(page):
    for link in re.findall(r"\]\((?!https://)([^)]+)\)", page.read_text()):
        name, _, anchor = link.partition("#")
        target = page.parent / name if name else page
        assert target.exists(), link
        assert not anchor or anchor in anchors(target), link


def test_whole_topology_files_are_valid():
    whole = [text for page in PAGES for text in blocks(page, "yaml") if "version: 1" in text]
    assert len(whole) >= 2
    for text in whole:
        assert len(parse_topology(text, "topology.yaml").nodes) == 3


def test_the_python_examples_run():
    names = {}
    for block in blocks("docs/python-api.md", "python"):
        exec(block, names)
    assert names["lasso"].status == names["pursuit"].status == "converged"
    assert names["LogCosh"]().value(1.0, 1.0) == pytest.approx(0)


@pytest.mark.parametrize(
    ("page", "results"),
    [
        ("README.md", 1),
        pytest.param("docs/getting-started.md", 4, marks=pytest.mark.slow),
        ("docs/failure-and-security.md", 1),
    ],
)
def test_the_commands_run(page, results, tmp_path):
    for folder in ("topology", "deploy/example"):
        shutil.copytree(ROOT / folder, tmp_path / folder)
    # Other tests run the same example, perhaps at this moment.
    dispatch, ports = tmp_path / "topology/dispatch/topology.yaml", iter(free_ports(8))
    dispatch.write_text(re.sub(r":74\d\d", lambda _: f":{next(ports)}", dispatch.read_text()))
    shell = subprocess.Popen(
        ["bash", "-ec", "".join(blocks(page, "sh"))],
        cwd=tmp_path,
        env=os.environ | {"PATH": f"{AGENTD.parent}{os.pathsep}{os.environ['PATH']}"},
        stdout=subprocess.PIPE,
        text=True,
        start_new_session=True,
    )
    try:
        output = shell.communicate(timeout=PATIENCE_S)[0]
    finally:
        if shell.returncode != 0:
            with suppress(ProcessLookupError):
                os.killpg(shell.pid, signal.SIGKILL)
            shell.wait()
    assert shell.returncode == 0
    assert len(re.findall(r"^converged: ", output, re.M)) >= results
