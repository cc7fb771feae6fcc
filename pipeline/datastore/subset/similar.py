"""Choosing the training pairs that are like a sentence: BM25 proposes them, and feature decay picks among them."""

import functools
import math
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Mapping

import numpy as np

from pipeline.corpus.texts import Pair
from pipeline.datastore.subset.text_index import TextIndex, indexed_terms, terms

_K1, _B = 1.2, 0.75  # of BM25, as in tantivy
_ROUNDING = 1 + 1e-5  # of tantivy's scores
_WIDEST = 8  # times the pairs asked for; any beyond tie with those found, and come later
_CANDIDATES_PER_PAIR = 4
_LEAST_SIMILARITY = 0.2
_DECAY = 0.5  # of a term's weight, for each chosen pair that has it
_REMEMBERED = 1024  # sentences


def _idf(frequency: int, size: int) -> float:
    return math.log(1 + (size - frequency + 0.5) / (frequency + 0.5))


class Ranking:
    """BM25 over the pairs in use of some text indexes, each of which stands under the number of its first pair.

    tantivy's own statistics count removed pairs, and differ between its indexes. So it only proposes sources, and they
    are scored here. A changed datastore thereby ranks exactly as one that is built from what remains.
    """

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
        idfs = {term: _idf(self.frequency(term), size) for term in indexed_terms(source)}
        indexes = {first: index for first, index in self.indexes.items() if index.size}
        lengths = {first: index.length(self.pair(first)[0]) for first, index in indexes.items()}
        mean_length, pair = (sum(lengths.values()) - self._unused_length) / size, functools.cache(self.pair)

        @functools.cache
        def score(number: int) -> float:
            source_terms = indexed_terms(pair(number)[0])
            norm = 1 - _B + _B * len(source_terms) / mean_length
            matched = math.fsum(map(idfs.__getitem__, source_terms.intersection(idfs)))
            return matched * (1 + _K1) / (1 + _K1 * norm)

        def best_of(first: int, index: TextIndex) -> list[int]:
            boosts = {term: idf / _idf(index.frequency(term), index.size) for term, idf in idfs.items()}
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


def cached_similar_pairs(ranking: Ranking) -> Callable[..., dict[int, Pair]]:
    """`similar_pairs` under this ranking, remembering the latest answers. Make a new one when the ranking changes."""
    return functools.lru_cache(_REMEMBERED)(functools.partial(similar_pairs, ranking))


def similar_pairs(
    ranking: Ranking, source: str, count: int, least_gain: float = 0, without: Collection[int] = ()
) -> dict[int, Pair]:
    """At most `count` different pairs by number, from the ranking's best matches but for those in `without`.

    Each is the one with most of the sentence's rare terms that those before it lack, so that every part of the
    sentence gets examples (feature decay: Biçici and Yuret, 2011). None is taken that adds less than `least_gain` of
    the terms' total IDF, so an unrelated memory gives few pairs or none.
    """
    wanted, most = sorted(terms(source)), _CANDIDATES_PER_PAIR * count
    found = [match for match in ranking.best(source, most + len(without)).items() if match[0] not in without][:most]
    candidates = [(number, pair) for pair, number in {pair: number for number, pair in found}.items()]
    if not candidates:
        return {}
    # Each term's weight starts as its IDF.
    weights = np.log((ranking.size + 1) / (np.array([ranking.frequency(term) for term in wanted]) + 0.5))
    pair_terms = [indexed_terms(pair[0]) for _, pair in candidates]
    has = np.array([[term in source_terms for term in wanted] for source_terms in pair_terms])  # [candidates, terms]
    # A longer source matches more by chance, and its keys cost more.
    gains = has * np.sqrt([[min(1, len(wanted) / (len(source_terms) - 1 or 1))] for source_terms in pair_terms])
    chosen, least = list[int](), least_gain * weights.sum()
    for _ in range(min(count, len(candidates))):
        scores = gains @ weights
        scores[chosen] = -1
        if scores.max() < least:
            break
        chosen.append(int(scores.argmax()))
        weights[has[chosen[-1]]] *= _DECAY
    return dict(candidates[place] for place in chosen)


def fuzzy_matches(source: str, pairs: Iterable[Pair]) -> list[Pair]:
    """The pairs whose sources resemble this one, most alike first, with each target once."""
    wanted, by_target = terms(source), dict[str, Pair]()
    alike = [(_dice(wanted, pair[0]), pair) for pair in pairs]
    for similarity, pair in sorted(alike, key=lambda match: -match[0]):
        if similarity >= _LEAST_SIMILARITY:
            by_target.setdefault(pair[1], pair)
    return list(by_target.values())


def coverage(source: str, pairs: Collection[Pair], related: float = 0) -> float:
    """The share of a sentence's terms that the pairs' sources have between them.

    Any large memory covers most terms. So the share is scaled down if no source has a similarity of `related`.
    """
    wanted = terms(source)
    share = 1 - len(wanted.difference(*(indexed_terms(other) for other, _ in pairs))) / max(1, len(wanted))
    best = max((_dice(wanted, other) for other, _ in pairs), default=0)
    return share if best >= related else share * best / related


@functools.lru_cache(1 << 14)
def shared_terms(source: str, other: str) -> tuple[float, float]:
    """The share of each one's terms that both have."""
    ours, theirs = indexed_terms(source), indexed_terms(other)
    return len(ours & theirs) / len(ours), len(ours & theirs) / len(theirs)


def _dice(wanted: set[str], other: str) -> float:
    """The similarity of two sources: Dice's coefficient of their terms."""
    other_terms = indexed_terms(other)  # which has one more, for the whole text
    return 2 * len(wanted & other_terms) / max(1, len(wanted) + len(other_terms) - 1)
