"""Choosing the training pairs whose sources, taken together, are most like a sentence."""

import functools
from collections.abc import Iterable

import numpy as np

from pipeline.corpus.texts import Pair, Texts
from pipeline.datastore.subset.terms import terms, whole_text_term
from pipeline.datastore.subset.text_index import TextIndex

_CANDIDATES_PER_PAIR = 4
_LEAST_LIKENESS = 0.2
_COVERED = 0.5  # what a term is worth once another chosen pair has it

_terms = functools.lru_cache(1 << 12)(terms)


def similar_pairs(source: str, count: int, index: TextIndex, texts: Texts | list[Pair]) -> dict[int, Pair]:
    """At most `count` different pairs by number, from the index's best matches.

    Each is the one with most of the sentence's rare terms that those before it lack, so that every part of the
    sentence gets examples (feature decay: Biçici and Yuret, 2011).
    """
    wanted = sorted(terms(source))
    found = index.best([*wanted, whole_text_term(source)], _CANDIDATES_PER_PAIR * count)
    candidates = [(number, pair) for pair, number in {texts[number]: number for number in found}.items()]
    if not candidates:
        return {}
    worth = np.log((index.size + 1) / (np.array([index.frequency(term) for term in wanted]) + 0.5))
    own_terms = [_terms(pair[0]) for _, pair in candidates]
    has = np.array([[term in own for term in wanted] for own in own_terms])  # [candidates, terms]
    # A longer source matches more by chance, and its keys cost more.
    gains = has * np.sqrt([[min(1, len(wanted) / len(own))] for own in own_terms])
    chosen: list[int] = []
    for _ in range(min(count, len(candidates))):
        merit = gains @ worth
        merit[chosen] = -1
        chosen.append(int(merit.argmax()))
        worth[has[chosen[-1]]] *= _COVERED
    return dict(candidates[place] for place in chosen)


def fuzzy_matches(source: str, pairs: Iterable[Pair]) -> list[str]:
    """The different targets of the pairs whose sources resemble this one, most alike first, by Dice's coefficient."""
    wanted = _terms(source)
    alike = [(2 * len(wanted & (own := _terms(other))) / (len(wanted) + len(own)), target) for other, target in pairs]
    alike.sort(key=lambda match: -match[0])
    return list(dict.fromkeys(target for likeness, target in alike if likeness >= _LEAST_LIKENESS))


def coverage(source: str, pairs: Iterable[Pair]) -> float:
    """The share of a sentence's terms that the pairs' sources have between them."""
    wanted = _terms(source)
    return 1 - len(wanted.difference(*(_terms(other) for other, _ in pairs))) / max(1, len(wanted))
