"""The source files of a user's own loss."""

import ast
import hashlib
from collections.abc import Iterator
from pathlib import Path

from agentd.config.topology import Problem
from agentd.errors import InputError

_LIBRARY_FOLDERS = ("site-packages", "dist-packages")


def own_module(problem: Problem) -> str:
    """The module of `loss: module:Name`; empty for any other loss."""
    module, colon, _ = (problem.loss or "").partition(":")
    return module if colon else ""


def loss_files(folder: Path, module: str) -> list[Path]:
    """The module, if it lies in the folder, with what it imports from there. No library counts."""
    wanted, files = [module], list[Path]()
    while wanted:
        top = wanted.pop().partition(".")[0]
        for path in sorted([*folder.glob(f"{top}.py"), *folder.glob(f"{top}/**/*.py")]):
            if path not in files and top != "agentd":
                files.append(path)
                wanted += () if folder.name in _LIBRARY_FOLDERS else _imports(path)
    return files


def code_digest(files: list[Path]) -> str:
    """The same whatever line ends an editor gave them."""
    lines = (line.rstrip() for path in files for line in path.read_bytes().splitlines())
    return hashlib.blake2b(b"\n".join(filter(None, lines)), digest_size=8).hexdigest()


def _imports(path: Path) -> Iterator[str]:
    try:
        tree = ast.parse(path.read_bytes())
    except (SyntaxError, ValueError) as error:
        raise InputError(f"{path}, which the loss needs, is not valid Python: {error}") from None
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and node.module and not node.level:
            yield node.module
