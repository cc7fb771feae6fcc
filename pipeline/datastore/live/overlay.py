"""A datastore seen through its log of changes. Its own files stay as they were built."""

import functools
import threading
from collections.abc import Callable, Sequence

import numpy as np
import torch
from torch import Tensor

from pipeline.corpus.texts import Pair
from pipeline.datastore.live.changes import Changes
from pipeline.datastore.neighbours import Neighbours
from pipeline.datastore.retrieval import Retrieval, SubsetRetrieval
from pipeline.datastore.store import Finder, Store
from pipeline.datastore.subset.pair_keys import KeyCache
from pipeline.datastore.subset.similar import similar_pairs
from pipeline.datastore.subset.store import POSITION_BITS, SubsetFinder
from pipeline.datastore.subset.text_index import TextIndex
from pipeline.models.model import Model

_FIRST_ADDED = 1 << 40  # the number of the first added pair, beyond any that was built
_ADDED_UNDER_FULL = 128  # pairs that a sentence searches
_WIDEST = 2048  # neighbours


class ChangedStore(Store):
    """Hidden pairs are skipped when they are found. Added ones are searched as a subset, with keys made on demand."""

    def __init__(self, built: Store, changes: Changes, cache: KeyCache) -> None:
        self.built, self.changes, self.cache = built, changes, cache
        self.key = built.key
        self._is_hidden = functools.lru_cache(1 << 18)(lambda pair: changes.hides(built.pair(pair)))
        self._records = changes.records
        self._index = TextIndex.in_memory()
        self._extending, self.allows_threads = threading.Lock(), built.allows_threads

    def spread(self, model: Model) -> float:
        return self.built.spread(model)

    def pair(self, number: int) -> Pair:
        return self.built.pair(number) if number < _FIRST_ADDED else self.changes.pairs[number - _FIRST_ADDED]

    def pair_of_key(self, keys: np.ndarray) -> np.ndarray:
        return np.where(keys >> POSITION_BITS < _FIRST_ADDED, self.built.pair_of_key(keys), keys >> POSITION_BITS)

    def stored_translations(self, model: Model, sources: Sequence[str]) -> list[list[str]]:
        return [
            [target for target in built if not self.changes.hides((source, target))]
            + ([] if (added := self.changes.latest(source)) is None else [self.changes.pairs[added][1]])
            for source, built in zip(sources, self.built.stored_translations(model, sources), strict=True)
        ]

    def similar(self, source: str, retrieval: Retrieval) -> dict[int, Pair]:
        built = self.built.similar(source, retrieval).items()
        return self._added(source, retrieval) | {n: pair for n, pair in built if not self.changes.hides(pair)}

    def finder(self, sources: Sequence[str], retrieval: Retrieval) -> Finder:
        if isinstance(retrieval, SubsetRetrieval):
            return SubsetFinder(sources, lambda source: self.similar(source, retrieval), self.cache)
        if self._records != self.changes.records:
            self._is_hidden.cache_clear()
            self._records = self.changes.records
        built = self.built.finder(sources, retrieval)
        added = SubsetFinder(sources, lambda source: self._added(source, retrieval), self.cache)

        def find(queries: Tensor, k: int, sentences_of: Callable[[Tensor], np.ndarray]) -> Neighbours:
            parts = self._visible(lambda count: built(queries, count, sentences_of), k), added(queries, k, sentences_of)
            both = Neighbours(*(torch.cat(fields, 1) for fields in zip(*parts, strict=True)))
            return both.columns(both.distances.argsort(dim=1, stable=True)[:, :k])

        return find

    def _visible(self, retrieve: Callable[[int], Neighbours], k: int) -> Neighbours:
        """At least k that are not hidden, if there are so many."""
        count = k
        while True:
            found = retrieve(count)
            ids = found.ids.cpu().numpy()
            pairs, places = np.unique(self.built.pair_of_key(ids.clip(min=0)), return_inverse=True)
            hidden = np.array([self._is_hidden(pair) for pair in pairs.tolist()])[places].reshape(ids.shape) & (
                ids >= 0
            )
            if hidden.sum(1).max() <= count - k or 2 * count > _WIDEST:
                mask = torch.from_numpy(hidden).to(found.ids.device)
                distances = found.distances.masked_fill(mask, torch.inf)
                return Neighbours(distances, found.tokens, found.ids.masked_fill(mask, -1))
            count *= 2

    def _added(self, source: str, retrieval: Retrieval) -> dict[int, Pair]:
        count = retrieval.pairs if isinstance(retrieval, SubsetRetrieval) else _ADDED_UNDER_FULL
        pairs, chosen = self.changes.pairs, dict(enumerate(self.changes.pairs[: count + 1]))
        if len(pairs) > count:
            with self._extending:
                self._index.extend([each for each, _ in pairs[self._index.size :]])
            chosen = similar_pairs(source, count, self._index, pairs)
        current = (number for other, _ in chosen.values() if (number := self.changes.latest(other)) is not None)
        return {_FIRST_ADDED + number: pairs[number] for number in current}
