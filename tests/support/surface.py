"""What a program can call: the Python API and the command line, each name with its arguments."""

import inspect

import click

import agentd
from agentd import cli, prox


def public_surface():
    for module in (agentd, prox):
        for name in module.__all__:
            found = getattr(module, name)
            yield f"{module.__name__}.{name}", _arguments(found)
            members = dir(found) if inspect.isclass(found) and not _is_error(found) else ()
            for member in members:
                if not member.startswith("_"):
                    yield f"{name}.{member}", _arguments(getattr(found, member))
    (root,) = (value for value in vars(cli).values() if isinstance(value, click.Group))
    yield from _commands("agentd", root)


def _is_error(found):
    return inspect.isclass(found) and issubclass(found, Exception)


def _arguments(found):
    if not callable(found) or _is_error(found):
        return []
    return [
        str(argument.replace(annotation=argument.empty))
        for argument in inspect.signature(found).parameters.values()
    ]


def _commands(path, command):
    places = [each for each in command.params if isinstance(each, click.Argument)]
    yield path, [each.name + ("" if each.required else "=") for each in places]
    for option in (each for each in command.params if each not in places):
        for flag in option.opts + option.secondary_opts:
            values = 0 if option.is_flag else option.nargs
            yield f"{path} {flag}", ["VALUE"] * values
    if isinstance(command, click.Group):
        context = click.Context(command)
        for name in command.list_commands(context):
            yield from _commands(f"{path} {name}", command.get_command(context, name))
