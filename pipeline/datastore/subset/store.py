"""A datastore opened for subset retrieval."""

import tempfile
from pathlib import Path

import numpy as np

from pipeline.corpus.texts import Pair
from pipeline.datastore.store import BuiltStore
from pipeline.datastore.subset.finder import POSITION_BITS
from pipeline.datastore.subset.pair_keys import KeyCache
from pipeline.datastore.subset.ranking import Ranking
from pipeline.datastore.subset.similar import Subsets
from pipeline.datastore.subset.text_index import TextIndex, has_text_index, write_text_index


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
        self._subsets = Subsets(Ranking(self.text_indexes, self.texts.__getitem__))

    def similar(
        self, source: str, count: int, least_gain: float = 0, without: frozenset[int] = frozenset()
    ) -> dict[int, Pair]:
        return self._subsets.of(source, count, least_gain, without)

    def with_source(self, source: str) -> list[int]:
        return self.text_indexes[0].with_source(source)

    def pair_of_key(self, keys: np.ndarray) -> np.ndarray:
        return keys >> POSITION_BITS

    def place_of_key(self, keys: np.ndarray) -> np.ndarray:
        return keys % (1 << POSITION_BITS)
