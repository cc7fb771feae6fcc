"""A datastore seen through its log of changes. It gives the results of one that is built from the pairs that remain."""

from collections.abc import Callable, Sequence

import numpy as np
import torch
from torch import Tensor

from pipeline.corpus.texts import Pair
from pipeline.datastore.live.changes import Changes
from pipeline.datastore.retriever import SubsetFinder
from pipeline.datastore.store import POSITION_BITS, BatchFinder, Neighbours, Store, skipping
from pipeline.datastore.subset.similar import Ranking, Subsets
from pipeline.datastore.subset.text_index import TextIndex

_FIRST_ADDED = 1 << 40  # the number of the first added pair, beyond any that was built
_MOST_ADDED_PAIRS = 128  # beside an approximate index, which is a large one, the search is bounded too


class Overlay(Store):
    """Skips the built pairs that are removed or replaced, and searches the added ones with keys made on demand."""

    def __init__(self, built: Store, changes: Changes) -> None:
        self.built, self.changes = built, changes
        self.key, self.pair_keys = built.key, built.pair_keys
        self.allows_threads, self.is_exact = built.allows_threads, built.is_exact
        self.text_indexes = {**built.text_indexes, _FIRST_ADDED: TextIndex.in_memory()}
        self._ranking = Ranking(self.text_indexes, self.pair)
        self._in_use: dict[str, list[int]] = {}  # for the sources that the log names
        self._hidden_set, self._added_set = set[int](), set[int]()
        self._applied = 0

    def catch_up(self) -> None:
        """Apply the changes that have been read since the last call. No other thread may be searching."""
        if self._applied == len(self.changes.sources):
            return
        index = self.text_indexes[_FIRST_ADDED]
        index.extend([source for source, _ in self.changes.pairs[index.size :]])
        for source in dict.fromkeys(self.changes.sources[self._applied :]):
            built = self.built.with_source(source)
            added = [_FIRST_ADDED + number for number in self.changes.ever_added(source)]
            latest = self.changes.latest(source)
            kept = [number for number in built if self.pair(number) not in self.changes.removed]
            self._in_use[source] = in_use = kept if latest is None else [_FIRST_ADDED + latest]
            for number in (*built, *added):
                self._mark(number, number in in_use)
        self._hidden, self._added = np.array(sorted(self._hidden_set), np.int64), sorted(self._added_set)
        self._applied, self._spread, self._subsets = len(self.changes.sources), None, Subsets(self._ranking)

    @property
    def size(self) -> int:
        return self.built.size - len(self._hidden) + len(self._added)

    def pair(self, number: int) -> Pair:
        return self.built.pair(number) if number < _FIRST_ADDED else self.changes.pairs[number - _FIRST_ADDED]

    def pair_of_key(self, keys: np.ndarray) -> np.ndarray:
        return np.where(keys >> POSITION_BITS < _FIRST_ADDED, self.built.pair_of_key(keys), keys >> POSITION_BITS)

    def place_of_key(self, keys: np.ndarray) -> np.ndarray:
        return np.where(
            keys >> POSITION_BITS < _FIRST_ADDED, self.built.place_of_key(keys), keys % (1 << POSITION_BITS)
        )

    def with_source(self, source: str) -> list[int]:
        return self._in_use[source] if source in self._in_use else self.built.with_source(source)

    def numbers_at(self, places: np.ndarray) -> list[int]:
        kept = self.built.size - len(self._hidden)
        built = places[places < kept]
        built = built + np.searchsorted(self._hidden - np.arange(len(self._hidden)), built, "right")
        return [*built.tolist(), *(self._added[place - kept] for place in places[places >= kept])]

    def similar(
        self, source: str, count: int, least_gain: float = 0, without: frozenset[int] = frozenset()
    ) -> dict[int, Pair]:
        return self._subsets.of(source, count, least_gain, without)

    def all_keys(self, sources: Sequence[str]) -> BatchFinder:
        built, takes_all = self.built.all_keys(sources), self.is_exact or len(self._added) <= _MOST_ADDED_PAIRS
        if len(self._hidden):
            built = skipping(built, self.built, [self._hidden])

        def added_for(sentence: int) -> dict[int, Pair]:
            if takes_all:
                return {number: self.pair(number) for number in self._added}
            return self.similar(sources[sentence], _MOST_ADDED_PAIRS)

        added = SubsetFinder(added_for, self.pair_keys)

        def find(queries: Tensor, k: int, sentences_of: Callable[[Tensor], np.ndarray]) -> Neighbours:
            visible, new = built(queries, k, _as_one), added(queries, k, _as_one if takes_all else sentences_of)
            both = Neighbours(*(torch.cat(fields, 1) for fields in zip(visible, new, strict=True)))
            return both.columns(both.distances.argsort(dim=1, stable=True)[:, :k])

        return find

    def _mark(self, number: int, is_in_use: bool) -> None:
        self._ranking.mark(number, is_in_use)
        numbers, belongs = (self._hidden_set, not is_in_use) if number < _FIRST_ADDED else (self._added_set, is_in_use)
        numbers.add(number) if belongs else numbers.discard(number)


def _as_one(queries: Tensor) -> np.ndarray:
    """Where all sentences search the same keys, their queries count as the first one's."""
    return np.zeros(len(queries), int)
