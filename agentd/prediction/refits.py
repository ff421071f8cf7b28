"""A model file that a daemon replaces after each refit."""

from collections.abc import Callable
from pathlib import Path

from agentd.data.sources import identity
from agentd.errors import InputError
from agentd.model import Model


class ModelFile:
    def __init__(self, path: Path, node: str | None) -> None:
        self._path, self._node = path, node
        self._seen = identity(path)
        self.first = Model.load(path, node)

    def offer_refit(self, use: Callable[[Model], None], notify: Callable[[str], None]) -> None:
        """If the file has changed. One that holds no usable model leaves the last in use."""
        if (now := identity(self._path)) == self._seen:
            return
        self._seen = now
        try:
            use(model := Model.load(self._path, self._node))
        except InputError as error:
            notify(f"warning: the model has changed, and the last one stays in use: {error}")
        else:
            notify(f"note: using version {model.result.version} of the model")
