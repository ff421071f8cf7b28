"""The errors that reach a user as one line, each with its exit status."""

EXIT_OK = 0
EXIT_FAILURE = 1
EXIT_BAD_INPUT = 2
EXIT_NOT_CONVERGED = 3


class AgentdError(Exception):
    """Something failed while running. The message names the cause and the fix."""

    exit_status = EXIT_FAILURE


class InputError(AgentdError, ValueError):
    """A file, an argument or the problem itself is wrong. Trying again will not help."""

    exit_status = EXIT_BAD_INPUT
