"""Stored translations as candidates: of the very same source, and of similar ones."""

from collections.abc import Sequence
from dataclasses import replace

from pipeline.corpus.texts import Pair
from pipeline.datastore.subset.similar import fuzzy_matches
from pipeline.decoding.batch import Batch
from pipeline.decoding.forced import score_targets
from pipeline.models.model import Model
from pipeline.nbest import Candidate
from pipeline.text.cleaning import one_line
from pipeline.text.literals import literal_spans
from pipeline.translation.method import Method
from pipeline.translation.pools import with_text_tokens
from pipeline.translation.presenting import Presented
from pipeline.translation.system import System

_MATCH_MARGIN = 4.0  # a fuzzy match that scores further below rank 1 is about something else


def exact_match(system: System, source: str) -> Candidate | None:
    """The newest stored translation of this very source. It has the highest score that can be, 0.

    Decoding would usually find it. This also keeps its spelling, which tokenising can lose.
    """
    store = system.store
    assert store, "only a datastore has stored translations"
    for pair in map(store.pair, reversed(store.with_source(one_line(source)))):
        if store.pair_keys.is_usable(pair):
            return _candidate(system.model, pair[0], pair)
    return None


def with_fuzzy_matches(
    batch: Batch, method: Method, sentences: Sequence[Presented], lists: list[list[Candidate]]
) -> list[list[Candidate]]:
    """The lists of a batch's sentences, with fuzzy matches in their last places."""
    matches = [_matches_for(batch, method, sentence, chosen) for sentence, chosen in zip(sentences, lists, strict=True)]
    targets = [[match.token_ids for match in found] for found in matches]
    sources = [sentence.tokens for sentence in sentences]
    scores = score_targets(replace(batch, constraints=()), method.unperturbed(), sources, targets)
    ended = []
    for chosen, found, match_scores in zip(lists, matches, scores, strict=True):
        least = (chosen[0].score or 0.0) - _MATCH_MARGIN
        scored = (
            replace(match, score=score) for match, score in zip(found, match_scores, strict=True) if score >= least
        )
        kept = {match.text: match for match in scored}
        others = [candidate for candidate in chosen if candidate.text not in kept]
        ended.append([*others[: method.search.beam - len(kept)], *kept.values()])
    return ended


def _matches_for(batch: Batch, method: Method, sentence: Presented, chosen: Sequence[Candidate]) -> list[Candidate]:
    """The fuzzy matches to put at the end of this list, as yet without scores.

    A match that the search has generated too stays where it is, and counts towards the number of matches.
    """
    assert batch.store, "only a datastore has stored translations"
    source = sentence.text
    pairs = filter(batch.store.pair_keys.is_usable, method.retrieval.subset(batch.store, source).values())
    found = fuzzy_matches(source, pairs)
    if method.keep_literals or sentence.literals:
        found = [pair for pair in found if _literals(pair[1]) == _literals(source)]
    found = [pair for pair in found if pair[1].startswith(sentence.constraint.start)][: method.fuzzy_matches]
    staying = {candidate.text for candidate in chosen[: method.search.beam - len(found)]}
    return [_candidate(batch.model, source, pair) for pair in found if pair[1] not in staying]


def _candidate(model: Model, source: str, stored: Pair) -> Candidate:
    if stored[0] == source:
        return with_text_tokens(model, Candidate(stored[1], 0.0, origin="exact"))
    return with_text_tokens(model, Candidate(stored[1], 0.0, origin="fuzzy", stored_source=stored[0]))


def _literals(text: str) -> list[str]:
    return sorted(text[start:end] for start, end in literal_spans(text))
