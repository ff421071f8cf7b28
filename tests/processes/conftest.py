import shutil
from functools import partial

import pytest
import yaml

from tests.processes.examples import EXAMPLES
from tests.processes.rooms import Rooms
from tests.support.processes import Deployment, Processes


@pytest.fixture
def agentd():
    with Processes() as processes:
        yield processes


@pytest.fixture
def rooms(agentd, tmp_path):
    return partial(Rooms, agentd, tmp_path)


@pytest.fixture
def example(agentd, tmp_path):
    """A copy of an example on free ports, so that one that is running does not disturb it."""

    def copy(name):
        leftovers = shutil.ignore_patterns("state", "keys")
        folder = shutil.copytree(EXAMPLES, tmp_path / name, ignore=leftovers) / name
        return Deployment(agentd, folder, yaml.safe_load((folder / "topology.yaml").read_text()))

    return copy
