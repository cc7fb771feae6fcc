"""A datastore in which each sentence is kept from some pairs, as a test sentence is from its own translation."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Self

import numpy as np
import torch
from torch import Tensor

from pipeline.corpus.texts import Pair, pairs_by_key
from pipeline.datastore.neighbours import Neighbours
from pipeline.datastore.store import BatchFinder, Store
from pipeline.hardware.uploads import upload
from pipeline.models.model import Model
from pipeline.text.spelling import letters_key

_MOST_NEIGHBOURS = 2048  # beside an approximate index, which is a large one, the search is bounded


class HeldOut(Store):
    """`pairs` has the numbers of a source's hidden pairs, under its `letters_key`. Other sentences may use them."""

    def __init__(self, whole: Store, pairs: Mapping[str, frozenset[int]]) -> None:
        self.whole, self.pairs = whole, pairs
        self.key, self.pair_keys = whole.key, whole.pair_keys
        self.allows_threads, self.is_exact = whole.allows_threads, whole.is_exact

    @classmethod
    def for_sources(cls, whole: Store, sources: Iterable[str]) -> Self:
        """The store without the pairs that repeat each of these sources. It reads all its pairs."""
        stored = ((number, whole.pair(number)[0]) for number in whole.numbers_at(np.arange(whole.size)))
        found = pairs_by_key(stored, set(map(letters_key, sources)))
        return cls(whole, {key: frozenset(numbers) for key, numbers in found.items()})

    def hidden(self, source: str) -> frozenset[int]:
        """The numbers of the pairs that this source may not use."""
        return self.pairs.get(letters_key(source), frozenset())

    @property
    def size(self) -> int:
        return self.whole.size

    def pair(self, number: int) -> Pair:
        return self.whole.pair(number)

    def pair_of_key(self, keys: np.ndarray) -> np.ndarray:
        return self.whole.pair_of_key(keys)

    def place_of_key(self, keys: np.ndarray) -> np.ndarray:
        return self.whole.place_of_key(keys)

    def spread(self, model: Model) -> float:
        return self.whole.spread(model)

    def with_source(self, source: str) -> list[int]:
        return [number for number in self.whole.with_source(source) if number not in self.hidden(source)]

    def similar(
        self, source: str, count: int, least_gain: float = 0, without: frozenset[int] = frozenset()
    ) -> dict[int, Pair]:
        return self.whole.similar(source, count, least_gain, without | self.hidden(source))

    def all_keys(self, sources: Sequence[str]) -> BatchFinder:
        find, hidden = self.whole.all_keys(sources), [np.fromiter(self.hidden(source), np.int64) for source in sources]
        return skipping(find, self.whole, hidden) if any(map(len, hidden)) else find


def skipping(find: BatchFinder, store: Store, hidden: Sequence[np.ndarray]) -> BatchFinder:
    """A search of the store that passes over the keys of each sentence's `hidden` pairs."""

    def visible(queries: Tensor, k: int, sentences: np.ndarray, count: int) -> Neighbours:
        """The best k of `count` neighbours. Only the queries that are left with too few search again."""
        found = find(queries, count, lambda asked: sentences)
        ids = found.ids.cpu().numpy()
        pairs, is_hidden = store.pair_of_key(ids.clip(min=0)), ids >= 0  # [queries, count]
        for sentence in np.unique(sentences):
            rows = sentences == sentence
            is_hidden[rows] &= np.isin(pairs[rows], hidden[sentence])
        mask = upload(found.ids.device, is_hidden)
        found = Neighbours(found.distances.masked_fill(mask, torch.inf), found.tokens, found.ids.masked_fill(mask, -1))
        best = found.columns(found.distances.argsort(dim=1, stable=True)[:, :k])
        short = np.flatnonzero((is_hidden.sum(1) > count - k) & (ids[:, -1] >= 0))
        if len(short) and (store.is_exact or 2 * count <= _MOST_NEIGHBOURS):
            again = upload(queries.device, short)
            for field, wider in zip(best, visible(queries[again], k, sentences[short], 2 * count), strict=True):
                field[again] = wider
        return best

    return lambda queries, k, sentences_of: visible(queries, k, sentences_of(queries), k + k // 2 + 1)
