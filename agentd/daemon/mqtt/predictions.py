"""What is published about a row."""

from typing import Any, TypeAlias

import numpy as np

from agentd.arrays import Array
from agentd.data.encoding import signs
from agentd.data.table import LABEL, Table
from agentd.errors import InputError
from agentd.model import Model

Answer: TypeAlias = dict[str, Any]


def predictions(model: Model, table: Table) -> tuple[list[Answer], str]:
    """For each row that has every input; and the fault of a row that the model refuses, if any."""
    try:
        return _answers(model, table), ""
    except InputError as error:
        if table.rows == 1:
            return [], str(error)
    halves = np.array_split(np.arange(table.rows), 2)
    (first, fault), (second, later) = (predictions(model, table.take(rows)) for rows in halves)
    return first + second, fault or later


def _answers(model: Model, table: Table) -> list[Answer]:
    fields: dict[str, list[Any]] = {}
    if table.times is not None:
        fields["time"] = [f"{moment.isoformat()}Z" for moment in table.times.tolist()]
    predicted = model.predict(table)
    fields["prediction"] = predicted.tolist()
    if model.labels:
        predicted = model.probability(table)
        fields["probability"] = predicted.tolist()
    fields["residual"] = (_target(model, table) - predicted).tolist()  # JSON has NaN as null
    about = {"version": model.result.version, "status": model.result.status}
    return [
        {name: values[row] for name, values in fields.items()} | about
        for row in np.flatnonzero(np.isfinite(predicted))
    ]


def _target(model: Model, table: Table) -> Array:
    column = table.find(model.target if model.target and table.sparse is None else LABEL)
    if column is None:
        return np.full(table.rows, np.nan)
    return (signs(column, model.labels) + 1) / 2 if model.labels else column.numbers
