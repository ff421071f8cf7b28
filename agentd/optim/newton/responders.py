"""The responder for each form that a coupled node's data takes."""

from agentd.arrays import Array
from agentd.data.variables import Variables
from agentd.optim.newton.response import Responder
from agentd.optim.newton.table_response import TableResponder


def responder_for(variables: Variables, norms: Array) -> Responder:
    return TableResponder(variables, norms)
