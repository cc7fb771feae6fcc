"""Remembering how candidates were made, so that they are explained in the same way."""

import copy
import hashlib

from cachetools import LRUCache

from pipeline.api.options import Options

_REMEMBERED = 4096  # different sets of options


class Calls:
    """The methods and options of a translator's calls. A candidate holds only a name for them, and stays plain data."""

    def __init__(self) -> None:
        self._options: LRUCache[str, Options] = LRUCache(_REMEMBERED)

    def remember(self, method: str, options: Options | None) -> str:
        """The name for a call."""
        if not options:
            return method
        name = f"{method} {hashlib.sha256(repr(options).encode()).hexdigest()[:12]}"
        self._options[name] = copy.deepcopy(dict(options))
        return name

    def recall(self, name: str | None) -> tuple[str, Options]:
        """The method and options. Of another translator's call, only the method is known."""
        return (name.partition(" ")[0], self._options.get(name, {})) if name else ("knn", {})
