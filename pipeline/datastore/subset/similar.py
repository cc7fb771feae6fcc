"""Choosing the training pairs whose sources, taken together, are most like a sentence."""

import functools
from collections.abc import Collection, Iterable

import numpy as np

from pipeline.corpus.texts import Pair
from pipeline.datastore.subset.ranking import Ranking
from pipeline.datastore.subset.terms import indexed_terms, terms

_CANDIDATES_PER_PAIR = 4
_LEAST_LIKENESS = 0.2
_COVERED = 0.5  # what a term is worth once another chosen pair has it

_REMEMBERED = 1024  # sentences


class Subsets:
    """Chooses each sentence's pairs, and remembers the latest choices. Make a new one when the ranking changes."""

    def __init__(self, ranking: Ranking) -> None:
        self.of = functools.lru_cache(_REMEMBERED)(functools.partial(similar_pairs, ranking))


def similar_pairs(
    ranking: Ranking, source: str, count: int, least_gain: float = 0, without: Collection[int] = ()
) -> dict[int, Pair]:
    """At most `count` different pairs by number, from the ranking's best matches but for those in `without`.

    Each is the one with most of the sentence's rare terms that those before it lack, so that every part of the
    sentence gets examples (feature decay: Biçici and Yuret, 2011). None is taken that adds less than `least_gain` of
    the terms' worth, so an unrelated memory gives few pairs or none.
    """
    wanted, most = sorted(terms(source)), _CANDIDATES_PER_PAIR * count
    found = [match for match in ranking.best(source, most + len(without)).items() if match[0] not in without][:most]
    candidates = [(number, pair) for pair, number in {pair: number for number, pair in found}.items()]
    if not candidates:
        return {}
    worth = np.log((ranking.size + 1) / (np.array([ranking.frequency(term) for term in wanted]) + 0.5))
    pair_terms = [indexed_terms(pair[0]) for _, pair in candidates]
    has = np.array([[term in source_terms for term in wanted] for source_terms in pair_terms])  # [candidates, terms]
    # A longer source matches more by chance, and its keys cost more.
    gains = has * np.sqrt([[min(1, len(wanted) / (len(source_terms) - 1 or 1))] for source_terms in pair_terms])
    chosen, least = list[int](), least_gain * worth.sum()
    for _ in range(min(count, len(candidates))):
        merit = gains @ worth
        merit[chosen] = -1
        if merit.max() < least:
            break
        chosen.append(int(merit.argmax()))
        worth[has[chosen[-1]]] *= _COVERED
    return dict(candidates[place] for place in chosen)


def fuzzy_matches(source: str, pairs: Iterable[Pair]) -> list[Pair]:
    """The pairs whose sources resemble this one, most alike first, with each target once."""
    wanted, by_target = terms(source), dict[str, Pair]()
    alike = [(_likeness(wanted, pair[0]), pair) for pair in pairs]
    for likeness, pair in sorted(alike, key=lambda match: -match[0]):
        if likeness >= _LEAST_LIKENESS:
            by_target.setdefault(pair[1], pair)
    return list(by_target.values())


def coverage(source: str, pairs: Collection[Pair], related: float = 0) -> float:
    """The share of a sentence's terms that the pairs' sources have between them.

    Any large memory covers most terms. So the share is scaled down if no source has a likeness of `related`.
    """
    wanted = terms(source)
    share = 1 - len(wanted.difference(*(indexed_terms(other) for other, _ in pairs))) / max(1, len(wanted))
    best = max((_likeness(wanted, other) for other, _ in pairs), default=0)
    return share if best >= related else share * best / related


@functools.lru_cache(1 << 14)
def shared_terms(source: str, other: str) -> tuple[float, float]:
    """The share of each one's terms that both have."""
    ours, theirs = indexed_terms(source), indexed_terms(other)
    return len(ours & theirs) / len(ours), len(ours & theirs) / len(theirs)


def _likeness(wanted: set[str], other: str) -> float:
    """Dice's coefficient of their terms."""
    other_terms = indexed_terms(other)  # which has one more, for the whole text
    return 2 * len(wanted & other_terms) / max(1, len(wanted) + len(other_terms) - 1)
