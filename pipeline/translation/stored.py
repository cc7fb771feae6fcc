"""Stored translations as candidates: of the very same source, and of similar ones."""

import re
from collections.abc import Sequence
from dataclasses import replace

from pipeline.corpus.texts import Pair
from pipeline.datastore.subset.similar import fuzzy_matches
from pipeline.decoding.batch import Batch
from pipeline.decoding.forced import score_targets
from pipeline.models.model import Tokens
from pipeline.models.text import encode_within
from pipeline.nbest import Candidate, NBestList
from pipeline.text.cleaning import one_line
from pipeline.text.literals import literal_spans
from pipeline.translation.method import Method

_MATCH_MARGIN = 4.0  # a fuzzy match that scores further below rank 1 is about something else


def with_stored_first(
    system: Batch, method: Method, lists: Sequence[NBestList], starts: Sequence[str]
) -> list[NBestList]:
    """The lists, with any stored translation moved or added to rank 1. It has the highest score that can be, 0.

    Decoding would usually find it. This also keeps its spelling, which tokenising can lose.
    """
    store, changed = system.store, []
    assert store, "only a datastore has stored translations"
    for nbest, start in zip(lists, starts, strict=True):
        newest_first = map(store.pair, reversed(store.with_source(one_line(nbest.source))))
        stored = next((pair for pair in newest_first if store.pair_keys.is_usable(pair)), None)
        if stored and stored[1].startswith(start):
            others = (each for each in nbest.candidates if each.text != stored[1])
            nbest = NBestList(nbest.source, [_candidate(system, stored[0], stored), *others][: method.search.beam])
        changed.append(nbest)
    return changed


def without_other_sentences(system: Batch, method: Method, source: str, pool: list[Candidate]) -> list[Candidate]:
    """The pool without the stored translations of sentences that differ from the source in a word.

    One may stay if it is the pool's first, as the words may be synonyms. It never stays if its sentence has only
    words more or words fewer, such as a "not". The guard cannot see that, since every token may fit both sources.
    """

    def words(text: str) -> set[str]:
        return set(re.findall(r"\w+", text.casefold()))

    own, pairs = words(source), method.retrieval.subset(system.store, source).values() if system.store else ()
    others = {
        target
        for other, target in pairs
        if words(other) != own and (target != pool[0].text or words(other) < own or own < words(other))
    }
    return [candidate for candidate in pool if candidate.text not in others] or pool


def with_matches(
    system: Batch, method: Method, texts: Sequence[str], sources: Sequence[Tokens], lists: list[list[Candidate]]
) -> list[list[Candidate]]:
    """The lists with fuzzy matches in their last places. The system is ready for this batch."""
    starts = [constraint.start for constraint in system.constraints]
    matches = [_matches_for(system, method, *own) for own in zip(texts, starts, lists, strict=True)]
    targets = [[each.token_ids for each in own] for own in matches]
    scores = score_targets(replace(system, constraints=()), method.unperturbed(), sources, targets)
    ended = []
    for own, found, own_scores in zip(lists, matches, scores, strict=True):
        floor = (own[0].score or 0.0) - _MATCH_MARGIN
        kept = {each.text: replace(each, score=s) for each, s in zip(found, own_scores, strict=True) if s >= floor}
        others = [each for each in own if each.text not in kept]
        ended.append([*others[: method.search.beam - len(kept)], *kept.values()])
    return ended


def _matches_for(
    system: Batch, method: Method, source: str, start: str, chosen: Sequence[Candidate]
) -> list[Candidate]:
    """The fuzzy matches to put at the end of this list, as yet without scores.

    A match that the search has generated too stays where it is, and counts towards the number of matches.
    """
    assert system.store, "only a datastore has stored translations"
    pairs = filter(system.store.pair_keys.is_usable, method.retrieval.subset(system.store, source).values())
    found = fuzzy_matches(source, pairs)
    if method.keep_literals:
        found = [pair for pair in found if _literals(pair[1]) == _literals(source)]
    found = [pair for pair in found if pair[1].startswith(start)][: method.fuzzy_matches]
    staying = {candidate.text for candidate in chosen[: method.search.beam - len(found)]}
    return [_candidate(system, source, pair) for pair in found if pair[1] not in staying]


def _candidate(system: Batch, source: str, stored: Pair) -> Candidate:
    tokens = tuple(encode_within(system.model.target, stored[1], system.model.max_target_tokens)[0])
    if stored[0] == source:
        return Candidate(stored[1], 0.0, tokens, "exact")
    return Candidate(stored[1], 0.0, tokens, "fuzzy", stored[0])


def _literals(text: str) -> list[str]:
    return sorted(text[start:end] for start, end in literal_spans(text))
