"""Each language's own compiler or interpreter runs the export, and must agree with `predict`."""

import ctypes
import math
import shutil
import sqlite3
import subprocess
from contextlib import closing

import numpy as np
import pytest
from click.testing import CliRunner
from jinja2 import StrictUndefined
from jinja2.sandbox import ImmutableSandboxedEnvironment

from agentd.cli.export import command
from agentd.errors import InputError
from agentd.export import LANGUAGES
from agentd.export.builder import formula_of
from agentd.model import Model
from tests.prediction.models import RESULT, save_model

AWKWARD = [
    "pm2.5 (µg/m³)", "pm2_5 (µg/m³)", "double", "lambda", "1", "NAN", "温度", "u", "math", "none",
    'a"b\'c', "*/ #} {{ 7 }} -- ??/", "ends in \\", "two\nlines", "x); DROP TABLE t; --",
]  # fmt: skip
LEVELS = ["hall", 'it\'s "wet"', "%} \\n ??/ é😀"]
LABELS = ["no */ #}", "jä \"'\\ {{ 7 }}"]
DERIVE = {
    "a": "a * 1.8 + 32",
    "damp": "a * b / (b - 1)",
    "curve": "log(a) + sqrt(b + 2) - exp(-abs(b)) + sin(a) * cos(b)",
    "cold": "max(15 - a, 0, b) - min(a, b) - -b",
    "powers": "b ** 2 + (b + 2) ** 0.5 + a ** -1 + (-2) ** k + abs(b) ** b - 2 ** -b ** 2",
    "logic": "(0 < b <= 1 or not k) + (a > 40 and k != 2) / (1 + (k == 1)) + (b >= 0)",
    "step": "level(k + 1)",
    "place": "room",
}


def run_c(source, formula, rows, folder):
    if not shutil.which("cc"):
        pytest.skip("needs a C compiler")
    (folder / "model.c").write_text(source, encoding="utf-8")
    flags = ["-std=c99", "-pedantic", "-Wall", "-Wextra", "-Werror", "-shared", "-fPIC"]
    subprocess.run(["cc", *flags, "model.c", "-o", "model.so", "-lm"], cwd=folder, check=True)
    predict = ctypes.CDLL(str(folder / "model.so")).predict
    predict.restype = ctypes.c_char_p if formula.is_text else ctypes.c_double

    def argument(each, value):
        if each.is_text:
            return value and value.encode()
        return ctypes.c_double(math.nan if value is None else value)

    answers = [predict(*map(argument, formula.inputs, row)) for row in rows]
    return [answer and answer.decode() for answer in answers] if formula.is_text else answers


def run_python(source, formula, rows, folder):
    exec(source, names := {})
    return [names["predict"](*row) for row in rows]


def run_sql(source, formula, rows, folder):
    columns = ['"{}"'.format(each.column.replace('"', '""')) for each in formula.inputs]
    with closing(sqlite3.connect(":memory:")) as database:
        database.execute(f"CREATE TABLE t ({', '.join(columns)})")
        database.executemany(f"INSERT INTO t VALUES ({', '.join('?' * len(columns))})", rows)
        return [answer for (answer,) in database.execute(f"SELECT {source} FROM t")]


def run_jinja(source, formula, rows, folder):
    template = ImmutableSandboxedEnvironment(undefined=StrictUndefined).from_string(source)
    names = [each.identifier for each in formula.inputs]
    answers = [template.render(dict(zip(names, row, strict=True))) for row in rows]
    return [None if answer == "None" else answer for answer in answers]


RUNNERS = {"c": run_c, "python": run_python, "sql": run_sql, "jinja": run_jinja}


@pytest.fixture(params=LANGUAGES)
def exported(request, tmp_path):
    def run(model, columns, as_label=False):
        formula = formula_of(model, as_label=as_label)
        rows = list(zip(*(columns[each.column] for each in formula.inputs), strict=True))
        source = LANGUAGES[request.param](formula)
        answers = RUNNERS[request.param](source, formula, rows, tmp_path)
        return answers if as_label else [math.nan if a is None else float(a) for a in answers]

    return run


def assert_close(answers, expected):
    assert np.isfinite(expected).sum() > len(expected) / 4
    np.testing.assert_allclose(answers, expected, rtol=1e-12, atol=1e-300)


def awkward(loss):
    random = np.random.default_rng(1)
    names = [*AWKWARD, *(f"room={level}" for level in LEVELS[1:])]
    fields = {
        "loss": loss,
        "name": "a\nb \\",
        "coefficients": dict(zip(names, random.normal(size=len(names)).tolist(), strict=True)),
        "levels": {"room": LEVELS},
        "labels": LABELS if loss == "logistic" else [],
    }
    columns = {name: random.normal(size=30).tolist() for name in AWKWARD}
    columns["room"] = [None, *random.choice(LEVELS, 29).tolist()]
    columns["double"][1] = None
    return Model.load(RESULT | fields), columns


@pytest.mark.parametrize("loss", ["squared", "huber", "poisson", "logistic"])
def test_every_loss_with_awkward_names(exported, loss):
    model, columns = awkward(loss)
    expected = model.probability(columns) if loss == "logistic" else model.predict(columns)
    assert_close(exported(model, columns), expected)


def test_labels_stay_text(exported):
    model, columns = awkward("logistic")
    labels = exported(model, columns, as_label=True)
    assert labels == model.predict(columns).tolist()
    assert set(labels) == {*LABELS, None}


def test_derived_terms_and_what_makes_them_missing(exported):
    random = np.random.default_rng(2)
    names = ["a", "damp", "curve", "cold", "powers", "logic", "step=2", "step=3", "place=roof"]
    stages = {"derive": [*DERIVE.items()], "missing": ["-1"], "valid": {"a": [None, 25]}}
    fields = {
        "coefficients": dict(zip(names, random.uniform(1, 2, len(names)).tolist(), strict=True)),
        "levels": {"step": ["1", "2", "3"], "place": ["hall", "roof"]},
        "stages": stages,
        "offset": "b",
        "node_intercepts": {"a": 0.25},
    }
    model = Model.load(RESULT | fields, "a")
    columns = {
        "a": random.uniform(-25, 30, 200).tolist(),
        "b": [*[-1, 0, 1, 2, 3] * 4, *random.uniform(-3, 3, 180).tolist()],
        "k": random.integers(0, 3, 200).tolist(),
        "room": random.choice(["hall", "roof"], 200).tolist(),
    }
    assert_close(exported(model, columns), model.predict(columns))
    assert np.isnan(exported(model, columns | {"room": ["cellar"] * 200})).all()


def test_lags_and_times_become_inputs(exported):
    derive = [("f", "t * 1.8 + 32"), ("before", "lag(f, 2)"), ("late", "hour(at) + weekday(time)")]
    fields = {"coefficients": {"before": 0.3, "late": 0.7, "x": 2.0}}
    model = Model.load(RESULT | fields | {"stages": {"derive": derive, "time": ["at"]}})
    names = [each.identifier for each in formula_of(model).inputs]
    assert names == [*model.columns, "t_lag2", "hour", "weekday"]
    columns = {"t": [3, 1, 4, 1, 5], "x": [9, 2, 6, 5, 3]}
    times = [f"2024-01-03 0{hour}:30" for hour in range(5)]
    inputs = {"t_lag2": [None, None, 3, 1, 4], "hour": range(5), "weekday": [2] * 5}
    assert_close(exported(model, columns | inputs), model.predict(columns | {"at": times}))


def test_a_wide_model(exported):
    values = np.random.default_rng(3).uniform(size=(2, 120)).tolist()
    coefficients = {f"c{index}": value for index, value in enumerate(values[0])}
    model = Model.load(RESULT | {"coefficients": coefficients})
    columns = {name: [value] for name, value in zip(coefficients, values[1], strict=True)}
    assert_close(exported(model, columns), model.predict(columns))


def test_a_probability_does_not_overflow(exported):
    model = Model.load(RESULT | {"loss": "logistic", "labels": ["0", "1"]})
    assert exported(model, {"x": [-1e4, 1e4]}) == pytest.approx([0, 1], abs=1e-300)


@pytest.mark.parametrize("language", ["sql", "jinja"])
def test_a_sensor_state_may_be_text(language):
    formula = formula_of(Model.load(RESULT))
    rows = [["21.50"], ["unavailable"]]
    number, word = RUNNERS[language](LANGUAGES[language](formula), formula, rows, None)
    assert (float(number), word) == (44, None)


def test_the_command(tmp_path):
    model = str(save_model(tmp_path, coefficients={"x": 2.0, "rh": 0.1}, status="partial"))
    result = CliRunner().invoke(command, [model, "--as", "c"])
    assert "double predict(double x, double rh)" in result.stdout
    assert "partial, not converged" in result.stderr
    result = CliRunner().invoke(command, [model, "--as", "sql", "--label"])
    assert isinstance(result.exception, InputError)
