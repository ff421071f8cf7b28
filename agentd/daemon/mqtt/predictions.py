"""What is published about a row."""

from dataclasses import replace
from typing import Any, TypeAlias

import numpy as np

from agentd.data.table import Table
from agentd.errors import InputError
from agentd.model import Model

Answer: TypeAlias = dict[str, Any]


def predictions(model: Model, table: Table) -> tuple[list[Answer], str]:
    """For each row that has every input; and the fault of a row that the model refuses, if any."""
    faults: dict[int, str] = {}
    try:
        answers = _answers(model, replace(table, faults=faults))
    except InputError as error:
        return [], str(error)
    return answers, faults[min(faults)] if faults else ""


def _answers(model: Model, table: Table) -> list[Answer]:
    fields: dict[str, list[Any]] = {}
    if table.times is not None:
        fields["time"] = [f"{moment.isoformat()}Z" for moment in table.times.tolist()]
    predicted = model.predict(table)
    fields["prediction"] = predicted.tolist()
    if model.labels:
        predicted = model.probability(table)
        fields["probability"] = predicted.tolist()
    fields["residual"] = model.residual(table).tolist()  # JSON has NaN as null
    about = {"version": model.result.version, "status": model.result.status}
    return [
        {name: values[row] for name, values in fields.items()} | about
        for row in np.flatnonzero(np.isfinite(predicted))
    ]
