import shlex

import numpy as np
import pytest
from click.testing import CliRunner
from scipy.optimize import minimize
from scipy.special import expit

from agentd.cli.split import command
from agentd.config.graph import links_of, named_graph
from agentd.config.loader import load_topology
from agentd.config.topology import Network, Problem, Solver
from agentd.data.shard import load_shard
from agentd.errors import InputError
from tests.support import central
from tests.support.shards import AIR, agreed, encoded, saved

TABLE = "id;site;a;b;y\n" + "".join(
    f"r{i};{('north', 'South', 'south ')[i % 3]};{i},5;{i * i};{i % 2}\n" for i in range(12)
)
PLAIN = "--loss squared --target y --ignore id,site"


@pytest.fixture
def split(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def run(options, data=None):
        data = data or saved(tmp_path, TABLE, "table.csv")
        arguments = [str(data), "--out", "out", *shlex.split(options)]
        done = CliRunner().invoke(command, arguments, catch_exceptions=False)
        assert done.exit_code == 0, done.output
        return load_topology(tmp_path / "out" / "topology.yaml")

    return run


def shards(topology):
    return [load_shard(topology, name) for name, node in topology.nodes.items() if node.data]


def pooled(topology):
    """The matrix and the target that the nodes hold between them."""
    loaded = shards(topology)
    by_rows = topology.problem.kind == "rows"
    schema = agreed(*loaded) if by_rows else None
    parts = [shard.encode(schema) if by_rows else encoded(shard) for shard in loaded]
    blocks = [p.matrix.toarray() if hasattr(p.matrix, "toarray") else p.matrix for p in parts]
    if by_rows:
        return np.vstack(blocks), np.concatenate([part.target for part in parts])
    return np.hstack(blocks), parts[0].target


def test_rows_are_shared_evenly_in_file_order(split):
    topology = split(f"{PLAIN} --nodes 5")
    assert [shard.rows for shard in shards(topology)] == [3, 3, 2, 2, 2]
    assert pooled(topology)[0].tolist() == [[i + 0.5, i * i] for i in range(12)]
    assert topology.graph == named_graph("ring", topology.nodes)


def test_the_seed_decides_a_shuffle(split):
    one, again, other = (
        pooled(split(f"{PLAIN} --shuffle --seed {seed} --force"))[0].tolist() for seed in (1, 1, 2)
    )
    assert one == again != other and sorted(one) == sorted(other)


@pytest.mark.parametrize("how", ["--by rows", "--by columns", "--by columns --target-on-all"])
def test_weights_and_offset_go_where_the_target_goes(split, tmp_path, how):
    rows = [(i, i * i, i % 3, i / 4, i % 5) for i in range(12)]
    text = "a,b,w,o,y\n" + "".join(",".join(map(str, row)) + "\n" for row in rows)
    options = f"--loss squared --target y --weights w --offset o --nodes 2 {how}"
    topology = split(options, saved(tmp_path, text, "table.csv"))
    assert (topology.problem.weights, topology.problem.offset) == ("w", "o")
    assert pooled(topology)[0].tolist() == [[a, b] for a, b, weight, *_ in rows if weight]


def test_min_rows_may_leave_a_node_out(split):
    assert split(f"{PLAIN} --nodes 5 --min-rows 3").problem.min_rows == 3


def test_every_key_of_a_model_has_an_option():
    keys = {key for section in (Problem, Solver, Network) for key in section.__struct_fields__}
    lacking = keys - {option.name for option in command.params}
    assert lacking == {"kind", "format", "constraints", "auto_penalty", "keys"}


@pytest.mark.parametrize(("flag", "holders"), [("", 1), ("--target-on-all", 3)])
def test_columns(split, flag, holders):
    loaded = shards(split(f"--loss logistic --target y --by columns --key id {flag}"))
    assert [shard.columns for shard in loaded] == [["site"], ["a"], ["b"]]
    assert sum(shard.has_target for shard in loaded) == holders
    assert all(shard.keys == [f"r{i}" for i in range(12)] for shard in loaded)


def test_columns_keep_only_the_rows_that_are_whole(split, tmp_path):
    data = saved(tmp_path, "a,b,y\n1,2,3\n,5,6\n7,,9\n10,11,12\n")
    matrix, target = pooled(split("--loss squared --target y --by columns", data))
    assert (matrix.tolist(), target.tolist()) == ([[1, 2], [10, 11]], [3, 12])


def test_libsvm_columns_keep_their_indices(split, tmp_path):
    data = saved(tmp_path, "1 1:2 9:3\n-1 4:5 7:0\n1 9:1\n")
    topology = split("--loss logistic --by columns", data)
    assert [shard.columns for shard in shards(topology)] == [["1"], ["4"], ["9"]]
    assert pooled(topology)[0].tolist() == [[2, 0, 3], [0, 5, 0], [0, 0, 1]]


def test_a_columns_values_name_the_nodes_and_the_others_relay(split, tmp_path):
    saved(tmp_path, "North mast\nmast south\n", "links.txt")
    topology = split("--loss squared --target y --ignore id --by site --graph links.txt")
    assert {shard.node: shard.rows for shard in shards(topology)} == {"North": 4, "south": 8}
    assert topology.nodes["mast"].data is None
    assert agreed(*shards(topology)).features == ["a", "b"]


@pytest.mark.parametrize(("shape", "links"), [("line", 5), ("complete", 15), ("grid", 7)])
def test_shapes(split, shape, links):
    assert len(links_of(split(f"{PLAIN} --nodes 6 --graph {shape}").graph)) == links


def test_options_become_keys(split, tmp_path):
    topology = split(
        "--loss huber --huber-delta 2 --target y --features a,b --l1 1e-4 --l2 3 --bounds none 5 "
        "--no-intercept --standardize --missing -200 --holdout 0.25 --window 9 --name Büro "
        "--method ic-admm --c 2 --beta 7 --inner-tolerance 1e-3 --tolerance 1e-8 "
        "--max-iterations 50 --peer-timeout 3 --on-silence continue --security none "
        "--graph geometric --nodes 2 --base-port 7401"
    )
    assert topology.problem == Problem(
        loss="huber", huber_delta=2, target="y", features=("a", "b"), l1=1e-4, l2=3,
        bounds=(None, 5), intercept=False, standardize=True, missing=("-200",), holdout=0.25,
        window=9,
    )  # fmt: skip
    assert topology.solver == Solver("ic-admm", 2, 7, None, 1e-3, 1e-8, 50)
    assert topology.network == Network(3, "continue", "none", tmp_path / "out" / "keys")
    assert topology.name == "Büro"
    assert [node.address.port for node in topology.nodes.values()] == [7401, 7402]


def test_nothing_is_replaced_unasked_or_by_a_split_that_fails(split, tmp_path):
    def files():
        return {path.name: path.read_bytes() for path in (tmp_path / "out").iterdir()}

    split(PLAIN)
    before = files()
    with pytest.raises(InputError, match=r"already holds node1\.csv.*--force"):
        split(PLAIN)
    with pytest.raises(InputError, match="no column 'z'"):
        split("--loss squared --target z --force")
    with pytest.raises(InputError, match="the data itself"):
        split(f"{PLAIN} --force --nodes 2", tmp_path / "out" / "node1.csv")
    assert files() == before


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--loss squared", r"target is not set.*here: --target"),
        (f"{PLAIN} --l1 -1", "--l1: must be 0 or more"),
        (f"{PLAIN} --key id", "--key: applies to kind columns"),
        (f"{PLAIN} --nodes 13", "data for 12 nodes"),
        (f"{PLAIN} --by columns --nodes 3", "data for 2 nodes, a column each"),
        (f"{PLAIN} --by sight", "did you mean 'site'"),
        (f"{PLAIN} --by site --nodes 3", "2 nodes, not 3"),
        (f"{PLAIN} --graph rign", "did you mean 'ring'"),
        (f"{PLAIN} --range 3", "--positions and --range"),
        (f"{PLAIN} --base-port 65535", "lower --base-port"),
        (f"{PLAIN} --missing 0 --missing 1", r"no usable row.* y \(12\)"),
    ],
)
def test_a_bad_request_is_refused_and_writes_nothing(split, tmp_path, options, message):
    with pytest.raises(InputError, match=message):
        split(options)
    assert not (tmp_path / "out").exists()


def logistic_optimum(problem, matrix, target):
    """By L-BFGS-B on w = w⁺ − w⁻."""
    centre, scale = matrix.mean(axis=0), np.where(matrix.std(axis=0) > 0, matrix.std(axis=0), 1)
    scaled = (matrix - centre) / scale
    design = target[:, None] * np.c_[scaled, -scaled, np.ones(len(target))]
    prices = problem.l1 * np.r_[1 / scale, 1 / scale, 0]

    def cost(x):
        margins = design @ x
        return np.logaddexp(0, -margins).sum() + prices @ x, prices - expit(-margins) @ design

    bounds = [(0, None)] * (len(prices) - 1) + [(None, None)]
    stop = {"ftol": 0, "gtol": 1e-9, "maxcor": 30}
    x = minimize(cost, 0 * prices, jac=True, method="L-BFGS-B", bounds=bounds, options=stop).x
    w = np.subtract(*np.split(x[:-1], 2)) / scale
    intercept = x[-1] - centre @ w
    return central.objective(problem, matrix, target, w, intercept), w, intercept


TOO_HARD_FOR_CLARABEL = ("telosb_multihop.csv", "agaricus.txt.train")  # it fails; it takes long
OCCUPANCY = "--loss logistic --target Occupancy --l1 1"
POWER_PLANT = "--loss squared --target PE --l1 100"
# Each optimum was found by two independent solvers, but Longley's, which NIST certifies.
PUBLIC = [
    ("heart_scale", "--loss logistic --l1 1 --nodes 10", (270, 13), 99.5457224077),
    ("heart_scale", "--loss logistic --l1 1 --by columns", (270, 13), 99.5457224077),
    (
        "ccpp_Folds5x2_pp.csv",
        f"{POWER_PLANT} --graph {{}}/Abilene.graphml",
        (9568, 4),
        198945.598982,
    ),
    ("ccpp_Folds5x2_pp.csv", f"{POWER_PLANT} --by columns", (9568, 4), 198945.598982),
    ("occupancy_datatraining.txt", OCCUPANCY, (8143, 5), 479.901383954),
    ("occupancy_datatraining.txt", f"{OCCUPANCY} --by columns --nodes 5", (8143, 5), 479.901383954),
    (
        "AirQualityUCI.csv",
        f"--loss squared --target CO(GT) --l1 10 --missing -200 --features {','.join(AIR)} "
        "--positions {}/mote_locs.txt --range 7",
        (7344, 8),
        1711.66503495,
    ),
    ("sonar.csv", "--loss logistic --target 61 --l1 0.1", (208, 60), 73.7732444363),
    (
        "telosb_multihop.csv",
        "--loss logistic --target label --l1 1 --ignore reading --by mote_id",
        (18760, 3),
        213.400503858,
    ),
    ("agaricus.txt.train", "--loss logistic --l1 1", (6513, 117), 78.8649017846),
    ("Longley.dat", "--loss squared --target 1 --skip 60", (16, 6), 836424.055505915),
]


@pytest.mark.parametrize("solved", [False, pytest.param(True, marks=pytest.mark.slow)])
@pytest.mark.parametrize(("name", "options", "shape", "optimum"), PUBLIC)
def test_public_tables_split_unedited(split, real_data, name, options, shape, optimum, solved):
    topology = split(options.format(shlex.quote(str(real_data))), real_data / name)
    matrix, target = pooled(topology)
    assert matrix.shape == shape
    if solved:
        solve = logistic_optimum if name in TOO_HARD_FOR_CLARABEL else central.optimum
        found = solve(topology.problem, matrix, target)[0]
        assert found == pytest.approx(optimum, rel=1e-8)


@pytest.mark.parametrize("by", ["rows", "columns"])
def test_a_log_is_split_through_the_stages(split, tmp_path, by):
    lines = [f"21/06/2024,2:{5 * k:02},{k}°F,{k % 5},{k * k}\n" for k in range(12)]
    log = saved(tmp_path, "day,clock,Temp,b,y\n" + "".join(lines) + "restart\n", "log.csv")
    topology = split(
        f"--by {by} --nodes 2 --loss squared --target y --rename Temp=a --valid a=1,null "
        "--time day,clock --timezone Europe/Berlin --every 10min --derive 'ab=a * b'",
        log,
    )
    a, b = [1, 2.5, 4.5, 6.5, 8.5, 10.5], [0.5, 2.5, 2, 1.5, 3.5, 0.5]
    assert pooled(topology)[0].T.tolist() == [a, b, np.multiply(a, b).tolist()]
    assert str(shards(topology)[0].times[0]) == "2024-06-21T00:00:00.000000"
    assert bool(topology.problem.derive) == (by == "rows")
