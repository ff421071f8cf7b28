"""Real daemons that are never all up, and a network that grows at one end."""

import shutil
from copy import deepcopy

import pytest
import yaml

from agentd.config.ports import free_ports
from agentd.daemon.keys import create_keys
from tests.support.problems import agreed_result
from tests.support.processes import Deployment, wait_for

pytestmark = pytest.mark.slow


def test_four_daemons_of_which_one_is_always_off(agentd, real_data, tmp_path):
    """Each turn lasts until the node that woke has had its say, and has saved what it heard."""
    lines, names = (real_data / "heart_scale").read_text().splitlines(keepends=True), "abcd"
    for i, name in enumerate(names):
        (tmp_path / name).write_text("".join(lines[i::4]))
    nodes = {name: {"data": name} for name in names}
    spec = {"problem": {"loss": "logistic", "l1": 1}, "nodes": nodes, "links": "ring"}
    net = Deployment(agentd, tmp_path, spec)
    net.start(*names[1:])
    for turn in range(15 * 4):
        woken, following = names[turn % 4], names[(turn + 1) % 4]
        wait_until_quiet(net, names.replace(woken, ""))
        if all(map(net.model, names)):
            break
        net.daemons[following].kill()
        net.run(woken)
    model = agreed_result([net.model(name) for name in names])
    assert model.status == "converged"
    assert model.objective == pytest.approx(99.5457224077, rel=1e-6)


def wait_until_quiet(net, names):
    """Until the nodes that are up have met, and have had nothing to say for a while."""

    def is_quiet(reports):
        ages = [r.heard_s_ago[name] for r in reports for name in r.heard_s_ago if name in names]
        return all(age is not None and 0.4 < age < 2.5 for age in ages)

    net.wait_for_reports(is_quiet, names)


def test_a_keyed_line_gains_and_loses_a_node_with_the_new_file_on_two_only(rooms):
    net = rooms("abcd")
    net.spec["links"] = "line"
    net.save()
    create_keys(net.topology, [*"abcd", "monitor"])
    # The far nodes keep a file and keys that know nothing of the fifth.
    far = net.folder / "far.yaml"
    shutil.copytree(net.folder / "keys", net.folder / "far-keys")
    far.write_text(
        yaml.safe_dump(deepcopy(net.spec) | {"network": {"keys": "far-keys"}}, sort_keys=False)
    )
    for name in "abc":
        net.run(name, file=far)
    net.start("d")
    four = net.wait_until_right()

    net.write("e", 30)
    net.save(nodes={"e": {"address": f"127.0.0.1:{free_ports(1)[0]}", "data": "e.csv"}})
    create_keys(net.topology, ["e"])
    net.start("e")
    net.reload("d")
    five = net.wait_until_right(four)
    assert net.model("a").nodes == list("abcde")
    assert net.agentd("monitor", net.file, "--until-done", "--json").result() == five

    del net.spec["nodes"]["e"]
    net.save()
    net.reload("d")
    assert net.wait_until_right(five).nodes == list("abcd")
    wait_for(lambda: net.model("a").nodes == list("abcd"))
