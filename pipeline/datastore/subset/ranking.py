"""Ranking sources by BM25, over the pairs that are in use.

tantivy's own statistics count removed pairs, and differ between its indexes. So it only proposes sources, and they are
scored here. A changed datastore thereby ranks exactly as one that is built from what remains.
"""

import functools
import math
from collections import Counter
from collections.abc import Callable, Mapping

from pipeline.corpus.texts import Pair
from pipeline.datastore.subset.terms import indexed_terms
from pipeline.datastore.subset.text_index import TextIndex

_SATURATION, _LENGTH_WEIGHT = 1.2, 0.75  # BM25's k1 and b, as in tantivy
_ROUNDING = 1 + 1e-5  # of tantivy's scores
_WIDEST = 8  # times the pairs asked for; any beyond tie with those found, and come later


def _rarity(frequency: int, size: int) -> float:
    return math.log(1 + (size - frequency + 0.5) / (frequency + 0.5))


class Ranking:
    """The sources of some text indexes, each of which stands under the number of its first pair."""

    def __init__(self, indexes: Mapping[int, TextIndex], pair: Callable[[int], Pair]) -> None:
        self.indexes, self.pair = indexes, pair
        self._unused: set[int] = set()
        self._unused_terms: Counter[str] = Counter()
        self._unused_length = 0

    @property
    def size(self) -> int:
        """The number of sources in use."""
        return sum(index.size for index in self.indexes.values()) - len(self._unused)

    def frequency(self, term: str) -> int:
        """How many of the sources in use have the term."""
        return sum(index.frequency(term) for index in self.indexes.values()) - self._unused_terms[term]

    def mark(self, number: int, is_in_use: bool) -> None:
        """Take a pair out of the ranking and its statistics, or bring it back."""
        if number >= min(self.indexes) and is_in_use == (number in self._unused):
            source_terms, change = indexed_terms(self.pair(number)[0]), -1 if is_in_use else 1
            self._unused ^= {number}
            self._unused_terms.update(dict.fromkeys(source_terms, change))
            self._unused_length += change * len(source_terms)

    def best(self, source: str, count: int) -> dict[int, Pair]:
        """The pairs whose sources match this one best, by number, best first. Of equals, the earlier comes first."""
        if not (size := self.size):
            return {}
        rarities = {term: _rarity(self.frequency(term), size) for term in indexed_terms(source)}
        indexes = {first: index for first, index in self.indexes.items() if index.size}
        lengths = {first: index.length(self.pair(first)[0]) for first, index in indexes.items()}
        mean_length, pair = (sum(lengths.values()) - self._unused_length) / size, functools.cache(self.pair)

        @functools.cache
        def score(number: int) -> float:
            source_terms = indexed_terms(pair(number)[0])
            norm = 1 - _LENGTH_WEIGHT + _LENGTH_WEIGHT * len(source_terms) / mean_length
            matched = math.fsum(map(rarities.__getitem__, source_terms.intersection(rarities)))
            return matched * (1 + _SATURATION) / (1 + _SATURATION * norm)

        def best_of(first: int, index: TextIndex) -> list[int]:
            boosts = {term: rarity / _rarity(index.frequency(term), index.size) for term, rarity in rarities.items()}
            # No source scores more here than this times its score in the index.
            factor, asked = _ROUNDING * max(1, mean_length * index.size / lengths[first]), count + count // 4 + 1
            while True:
                hits = index.best(boosts, asked)
                found = [first + number for number, _ in hits if first + number not in self._unused]
                found.sort(key=lambda number: (-score(number), number))
                is_sure = len(found) >= count and score(found[count - 1]) > factor * hits[-1][1]
                if is_sure or len(hits) < asked or len(found) >= _WIDEST * max(count, 64):
                    return found[:count]
                asked *= 2

        numbers = [number for first, index in indexes.items() for number in best_of(first, index)]
        return {number: pair(number) for number in sorted(numbers, key=lambda number: (-score(number), number))[:count]}
