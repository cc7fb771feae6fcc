"""What decoding asks of a datastore, under full and subset retrieval alike."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np
import torch
from torch import Tensor

from pipeline.corpus.texts import Pair, Texts
from pipeline.datastore.layout import DESCRIPTION_FILE, FORMAT
from pipeline.datastore.neighbours import Neighbours
from pipeline.datastore.retrieval import Retrieval
from pipeline.files.storage import check_format, read_json
from pipeline.models.model import Model
from pipeline.models.text import encode_within
from pipeline.settings.inputs import KeyLayer

Finder = Callable[[Tensor, int, Callable[[Tensor], np.ndarray]], Neighbours]
"""The k nearest keys of each of [queries, width]. The last argument tells which sentence each query belongs to."""

_SPREAD_PAIRS, _SPREAD_TOKENS = 32, 64


class Store(ABC):
    """Training pairs, and a way to find the keys of theirs that are nearest to a query."""

    key: KeyLayer
    allows_threads = True
    """Whether two batches may search it at once."""

    @abstractmethod
    def finder(self, sources: Sequence[str], retrieval: Retrieval) -> Finder:
        """For translating these sentences."""

    @abstractmethod
    def pair_of_key(self, keys: np.ndarray) -> np.ndarray:
        """The number of the pair that each key comes from."""

    @abstractmethod
    def pair(self, number: int) -> Pair:
        """Its source and target."""

    @abstractmethod
    def spread(self, model: Model) -> float:
        """The mean squared distance between two keys."""

    @abstractmethod
    def stored_translations(self, model: Model, sources: Sequence[str]) -> list[list[str]]:
        """For each source, the targets of the pairs that have this very source, newest last."""

    def similar(self, source: str, retrieval: Retrieval) -> dict[int, Pair]:
        """The pairs of a sentence's subset, by number. None if all keys are searched."""
        return {}

    def seconds_saved_for(self, job: str) -> float:
        """What this job has been spared so far by the work of others. From now on, the work is this job's."""
        return 0.0


class BuiltStore(Store):
    """A datastore's folder as it was built."""

    def __init__(self, folder: Path) -> None:
        self.description = read_json(folder / DESCRIPTION_FILE)
        check_format(self.description["format"], FORMAT, folder)
        self.key = self.description["key"]
        self.texts = Texts(folder)
        self._spread: float | None = None

    def pair(self, number: int) -> Pair:
        return self.texts[number]

    def spread(self, model: Model) -> float:
        """Among the keys of a few evenly spaced pairs."""
        if self._spread is None:
            numbers = np.unique(np.linspace(0, len(self.texts) - 1, _SPREAD_PAIRS).astype(int))
            sides = zip((model.source, model.target), zip(*(self.texts[n] for n in numbers), strict=True), strict=True)
            limit = min(_SPREAD_TOKENS, model.engine.source_positions, model.max_target_tokens)
            sources, targets = ([encode_within(side, text, limit)[0] for text in texts] for side, texts in sides)
            with torch.inference_mode():
                self._spread = 2 * float(model.keys(sources, targets, self.key).var(0).sum())
        return self._spread
