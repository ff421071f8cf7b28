"""The responder for each form that a coupled node's data takes."""

from agentd.arrays import Array
from agentd.data.variables import Variables
from agentd.optim.newton.response import Responder
from agentd.optim.newton.table_response import TableResponder


def responder_for(variables: Variables, norms: Array) -> Responder:
    if variables.private and variables.rows:
        # Imported on use, as it needs the extra `lp`.
        from agentd.optim.newton.program_response import ProgramResponder

        return ProgramResponder(variables, variables.private, norms)
    return TableResponder(variables, norms)
