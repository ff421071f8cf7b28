import numpy as np
import pytest

from agentd.config.topology import Constraint
from agentd.data.loading import load_variables
from agentd.errors import InputError
from tests.support.shards import one_node, saved


def variables_of(folder, content):
    constraints = {"power": Constraint(1, 1), "emissions": Constraint(at_most=2)}
    topology = one_node(saved(folder, content), kind="coupled", constraints=constraints)
    return load_variables(topology, "a")


def test_absent_cells_are_zero_or_no_bound(tmp_path):
    content = "Name,emissions,lower,upper,linear,POWER\n007,0.4,0,inf,2,1\nspill,,,5,,-1\n"
    variables = variables_of(tmp_path, content)
    assert variables.names == ["007", "spill"]
    assert variables.lower.tolist() == [0, -np.inf]
    assert variables.upper.tolist() == [np.inf, 5]
    assert variables.linear.tolist() == [2, 0]
    assert variables.quadratic.tolist() == [0, 0]
    assert variables.coupling.tolist() == [[1, -1], [0.4, 0]]
    assert variables.notices == ["cells with no value count as 0: emissions (1), linear (1)"]
    assert variables.digest != variables_of(tmp_path, content.replace("0.4", "0.5")).digest


def test_a_header_alone_is_no_variables(tmp_path):
    assert variables_of(tmp_path, "name,power\n").coupling.shape == (2, 0)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("name,powr\ng,1\n", "did you mean 'power'"),
        ("name,power\ng,1\nG,2\n", "line 3: an earlier variable is also named 'G'"),
        ("name,lower,upper\ng,2,1\n", "line 2, column 'lower': '2' is above"),
        ("name,upper,power\ng,80,1\nTotal,80,1\n", "marks a summary"),
        ("name,lower\ng,inf\n", "leaves no value"),
        ("name,quadratic\ng,-1\n", "non-convex"),
        ("name,l1\ng,-1\n", "non-convex"),
        ("name,linear\ng,inf\n", "not finite"),
        ("name,linear,power\ng,cheap,1\nh,2,1\n", "'cheap' is not a plain number"),
    ],
)
def test_a_bad_table_is_refused(tmp_path, content, message):
    with pytest.raises(InputError, match=message):
        variables_of(tmp_path, content)
