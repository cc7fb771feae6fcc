"""What decoding asks of a datastore, under full and subset retrieval alike."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import torch
from torch import Tensor

from pipeline.corpus.texts import Pair, Texts
from pipeline.datastore.layout import DESCRIPTION_FILE, FORMAT
from pipeline.datastore.neighbours import Neighbours
from pipeline.files.storage import check_format, read_json
from pipeline.models.model import Model
from pipeline.models.text import encode_within
from pipeline.settings.inputs import KeyLayer

if TYPE_CHECKING:
    from pipeline.datastore.subset.pair_keys import KeyCache
    from pipeline.datastore.subset.text_index import TextIndex

BatchFinder = Callable[[Tensor, int, Callable[[Tensor], np.ndarray]], Neighbours]
"""Finds the k nearest of the keys that a batch's sentences may use, for each of [queries, width].

The last argument tells which sentence each query belongs to.
"""

_SPREAD_PAIRS, _SPREAD_TOKENS = 32, 64


class Store(ABC):
    """Training pairs by number, and the ways to reach their keys."""

    key: KeyLayer
    pair_keys: KeyCache
    """Computes the keys of single pairs."""
    text_indexes: Mapping[int, TextIndex] = {}
    """The indexes of its sources, each under the number of its first pair."""
    allows_threads = True
    """Whether two batches may search it at once."""
    is_exact = True
    """Whether `all_keys` compares a query with every key."""
    _spread: float | None = None

    @property
    @abstractmethod
    def size(self) -> int:
        """The number of pairs in use."""

    @abstractmethod
    def pair(self, number: int) -> Pair:
        """The source and target of the pair with this number."""

    @abstractmethod
    def pair_of_key(self, keys: np.ndarray) -> np.ndarray:
        """The number of the pair that each key comes from."""

    @abstractmethod
    def place_of_key(self, keys: np.ndarray) -> np.ndarray:
        """The place of each key's token in its pair's target."""

    @abstractmethod
    def with_source(self, source: str) -> list[int]:
        """The numbers of the pairs that have this very source, newest last."""

    def all_keys(self, sources: Sequence[str]) -> BatchFinder:
        """The search over every key for these sentences, for a store that was opened for full retrieval."""
        raise NotImplementedError

    def similar(
        self, source: str, count: int, least_gain: float = 0, without: frozenset[int] = frozenset()
    ) -> dict[int, Pair]:
        """At most `count` pairs like this source, by number, but none of `without`. It takes subset retrieval."""
        raise NotImplementedError

    def spread(self, model: Model) -> float:
        """The mean squared distance between two keys, measured on a few evenly spaced pairs."""
        if self._spread is None and self.size:
            numbers = self.numbers_at(np.unique(np.linspace(0, self.size - 1, _SPREAD_PAIRS).astype(int)))
            sides = zip((model.source, model.target), zip(*map(self.pair, numbers), strict=True), strict=True)
            limit = min(_SPREAD_TOKENS, model.engine.source_positions, model.max_target_tokens)
            sources, targets = ([encode_within(side, text, limit)[0] for text in texts] for side, texts in sides)
            with torch.inference_mode():
                self._spread = 2 * float(model.keys(sources, targets, self.key).var(0).sum())
        return self._spread or 1.0  # an emptied store has no neighbour to weigh

    def numbers_at(self, places: np.ndarray) -> list[int]:
        """The numbers of the pairs at these places among those in use."""
        return places.tolist()


class BuiltStore(Store):
    """A datastore's folder as it was built."""

    def __init__(self, folder: Path) -> None:
        self.description = read_json(folder / DESCRIPTION_FILE)
        check_format(self.description["format"], FORMAT, folder)
        self.key = self.description["key"]
        self.texts = Texts(folder)

    @property
    def size(self) -> int:
        return len(self.texts)

    def pair(self, number: int) -> Pair:
        return self.texts[number]
