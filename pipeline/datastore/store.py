"""A datastore: training pairs by number, and a key for each token of their targets.

`Datastore` has all its keys in an index. `SubsetStore` has only a text index, and its keys are computed on demand.
"""

from __future__ import annotations

import logging
import tempfile
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple, Self

import numpy as np
import torch
import torch.nn.functional as F
from torch import Tensor

from pipeline.corpus.encoded import EncodedCorpus
from pipeline.corpus.texts import Pair, Texts, pairs_by_key
from pipeline.datastore.indexes.kinds import Auto, Index
from pipeline.datastore.keys import KeyCache
from pipeline.datastore.layout import DESCRIPTION_FILE, FORMAT, Layout
from pipeline.datastore.subset.similar import Ranking, cached_similar_pairs
from pipeline.datastore.subset.text_index import TextIndex, has_text_index, write_text_index
from pipeline.files.storage import check_format, read_json
from pipeline.models.model import Model
from pipeline.models.text import encode_within
from pipeline.progress import progress
from pipeline.settings.inputs import KeyLayer
from pipeline.text.cleaning import letters_key

log = logging.getLogger(__name__)

POSITION_BITS = 20  # the id of a key made on demand is its pair's number, followed by its place in the target
_SPREAD_PAIRS, _SPREAD_TOKENS = 32, 64
_PAIRS_AT_ONCE = 512  # while warming


class Neighbours(NamedTuple):
    """The result of a search. Each field is [queries, k], nearest first.

    A missing neighbour has an infinite distance and id -1.
    """

    distances: Tensor
    tokens: Tensor
    ids: Tensor

    @property
    def found(self) -> Tensor:
        """False where there is no neighbour."""
        return self.ids >= 0

    def rows(self, rows: Tensor) -> Neighbours:
        """The neighbours of the given queries, which may repeat."""
        return Neighbours(*(field.index_select(0, rows) for field in self))

    def columns(self, columns: Tensor) -> Neighbours:
        """For each query, the neighbours at its given ranks: `columns` is [queries, ranks]."""
        return Neighbours(*(field.gather(1, columns) for field in self))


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
    """Whether `retrieve` compares a query with every key."""
    removed: np.ndarray = np.empty(0, np.int64)
    """The numbers of the pairs that are in the index, but no longer in use."""
    added: Sequence[int] = ()
    """The numbers of the pairs that are in use, but not in the index."""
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

    def hidden(self, source: str) -> frozenset[int]:
        """The numbers of the pairs that this source may not use."""
        return frozenset()

    def retrieve(self, queries: Tensor, k: int) -> Neighbours:
        """The k nearest keys in the index for each of [queries, width]. It takes full retrieval."""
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


class Datastore(BuiltStore):
    """An index of keys, the token that follows each, and the training pairs that they come from."""

    def __init__(self, folder: Path, device: torch.device, index: Index | None = None) -> None:
        super().__init__(folder)
        self.layout = Layout(**self.description["layout"])
        self.corpus = EncodedCorpus(folder)
        self.values = self.corpus.values()
        self._gpu_values: Tensor | None = None
        index = (index or Auto()).resolved(self.layout)
        self.lookup, self.allows_threads = index.open(folder, self.layout, device), index.is_ours
        self.is_exact = not self.layout.train_keys

    def with_source(self, source: str) -> list[int]:
        return self.texts.with_source(source)

    def pair_of_key(self, keys: np.ndarray) -> np.ndarray:
        return self.corpus.pair_of_key(keys)

    def place_of_key(self, keys: np.ndarray) -> np.ndarray:
        return self.corpus.place_of_key(keys)

    def retrieve(self, queries: Tensor, k: int) -> Neighbours:
        distances, ids = map(torch.as_tensor, self.lookup(queries, k))
        ids = F.pad(ids.long(), (0, k - ids.shape[1]), value=-1)
        distances = F.pad(distances.float(), (0, k - distances.shape[1])).masked_fill_(ids < 0, torch.inf)
        return Neighbours(*(field.to(queries.device) for field in (distances, self._values_at(ids), ids)))

    def _values_at(self, ids: Tensor) -> Tensor:
        if ids.is_cpu:
            return torch.from_numpy(self.values[ids.numpy()].astype(np.int64))
        if self._gpu_values is None:  # beside the index, or each step would wait for the ids
            signed = np.array(self.values).view(f"<i{self.values.itemsize}")  # CUDA cannot index unsigned types
            self._gpu_values = torch.from_numpy(signed).to(ids.device)
        return self._gpu_values[ids].long() & ((1 << 8 * self.values.itemsize) - 1)


class SubsetStore(BuiltStore):
    """Any datastore's texts and a text index of them. It needs no stored keys."""

    def __init__(self, folder: Path, pair_keys: KeyCache) -> None:
        super().__init__(folder)
        self.pair_keys = pair_keys
        if has_text_index(folder):
            self.text_indexes = {0: TextIndex.open(folder)}
        else:  # the open index outlives its files' names
            with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as scratch:
                write_text_index(self.texts, Path(scratch))
                self.text_indexes = {0: TextIndex.open(Path(scratch))}
        self._similar = cached_similar_pairs(Ranking(self.text_indexes, self.texts.__getitem__))

    def similar(
        self, source: str, count: int, least_gain: float = 0, without: frozenset[int] = frozenset()
    ) -> dict[int, Pair]:
        return self._similar(source, count, least_gain, without)

    def with_source(self, source: str) -> list[int]:
        return self.text_indexes[0].with_source(source)

    def pair_of_key(self, keys: np.ndarray) -> np.ndarray:
        return keys >> POSITION_BITS

    def place_of_key(self, keys: np.ndarray) -> np.ndarray:
        return keys % (1 << POSITION_BITS)


class HeldOut(Store):
    """A store in which each sentence is kept from some pairs, as a test sentence is from its own translation.

    `pairs` has the numbers of a source's hidden pairs, under its `letters_key`. Other sentences may use them.
    """

    def __init__(self, whole: Store, pairs: Mapping[str, frozenset[int]]) -> None:
        self.whole, self.pairs = whole, pairs
        self.key, self.pair_keys = whole.key, whole.pair_keys
        self.allows_threads, self.is_exact = whole.allows_threads, whole.is_exact
        self.removed, self.added = whole.removed, whole.added

    @classmethod
    def for_sources(cls, whole: Store, sources: Iterable[str]) -> Self:
        """The store without the pairs that repeat each of these sources. It reads all its pairs."""
        stored = ((number, whole.pair(number)[0]) for number in whole.numbers_at(np.arange(whole.size)))
        found = pairs_by_key(stored, set(map(letters_key, sources)))
        return cls(whole, {key: frozenset(numbers) for key, numbers in found.items()})

    def hidden(self, source: str) -> frozenset[int]:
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

    def retrieve(self, queries: Tensor, k: int) -> Neighbours:
        return self.whole.retrieve(queries, k)


def open_store(folder: Path, needs_keys: bool, pair_keys: KeyCache, index: Index) -> Store:
    """A datastore's folder, opened with its index of keys, or else for subset retrieval."""
    if not needs_keys:
        return SubsetStore(folder, pair_keys)
    store = Datastore(folder, pair_keys.model.engine.device, index)
    store.pair_keys = pair_keys
    return store


def warm(store: Store) -> int:
    """Put the keys of the store's pairs on disk, as far as the limit allows. Returns how many pairs are there."""
    cache, done, size = store.pair_keys, 0, 0
    files = cache.files
    with progress("computing keys", store.size, "pair") as bar:
        while files and done < store.size and size < 0.9 * files.limit:
            pairs = list(_pairs(store, done, min(done + _PAIRS_AT_ONCE, store.size)))
            done, size = done + len(pairs), size + cache.write_to_disk(pairs)
            bar.update(len(pairs))
            if files.failure:
                break
    # Counted afterwards, since a write may have failed, and a file may have given way or been deleted.
    kept = sum(map(cache.is_on_disk, _pairs(store, 0, done)))
    if kept < store.size:
        failure = files and files.failure
        cure = f"Writing failed ({failure}). Make room or set cache_dir." if failure else "Raise runtime.key_store_gb."
        log.warning("Only %d of %d pairs' keys are on disk. %s", kept, store.size, cure)
    return kept


def _pairs(store: Store, start: int, end: int) -> Iterator[Pair]:
    return map(store.pair, store.numbers_at(np.arange(start, end)))
