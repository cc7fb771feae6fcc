"""A datastore seen through its log of changes. It gives the results of one that is built from the pairs that remain."""

import numpy as np
from torch import Tensor

from pipeline.corpus.texts import Pair
from pipeline.datastore.live.changes import Changes
from pipeline.datastore.store import POSITION_BITS, Neighbours, Store
from pipeline.datastore.subset.similar import Ranking, cached_similar_pairs
from pipeline.datastore.subset.text_index import TextIndex

_FIRST_ADDED = 1 << 40  # the number of the first added pair, beyond any that was built


class Overlay(Store):
    """The built pairs that are neither removed nor replaced, and then the added ones."""

    def __init__(self, built: Store, changes: Changes) -> None:
        self.built, self.changes = built, changes
        self.key, self.pair_keys = built.key, built.pair_keys
        self.allows_threads, self.is_exact = built.allows_threads, built.is_exact
        self.text_indexes = {**built.text_indexes, _FIRST_ADDED: TextIndex.in_memory()}
        self._ranking = Ranking(self.text_indexes, self.pair)
        self._in_use: dict[str, list[int]] = {}  # for the sources that the log names
        self._removed_set, self._added_set = set[int](), set[int]()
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
        self.removed, self.added = np.array(sorted(self._removed_set), np.int64), sorted(self._added_set)
        self._applied, self._spread = len(self.changes.sources), None
        self._similar = cached_similar_pairs(self._ranking)

    @property
    def size(self) -> int:
        return self.built.size - len(self.removed) + len(self.added)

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
        kept = self.built.size - len(self.removed)
        built = places[places < kept]
        built = built + np.searchsorted(self.removed - np.arange(len(self.removed)), built, "right")
        return [*built.tolist(), *(self.added[place - kept] for place in places[places >= kept])]

    def similar(
        self, source: str, count: int, least_gain: float = 0, without: frozenset[int] = frozenset()
    ) -> dict[int, Pair]:
        return self._similar(source, count, least_gain, without)

    def retrieve(self, queries: Tensor, k: int) -> Neighbours:
        return self.built.retrieve(queries, k)

    def _mark(self, number: int, is_in_use: bool) -> None:
        self._ranking.mark(number, is_in_use)
        numbers, belongs = (self._removed_set, not is_in_use) if number < _FIRST_ADDED else (self._added_set, is_in_use)
        numbers.add(number) if belongs else numbers.discard(number)
