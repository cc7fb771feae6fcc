"""Stored translations as candidates: of the very same source, and of similar ones."""

from collections.abc import Sequence

from pipeline.datastore.subset.similar import fuzzy_matches
from pipeline.decoding.method import Method
from pipeline.decoding.system import KnnModel
from pipeline.hardware.batching import in_batches
from pipeline.models.text import encode_within
from pipeline.nbest import Candidate, NBestList
from pipeline.text.literals import literal_spans


def with_stored_first(
    system: KnnModel, method: Method, lists: Sequence[NBestList], starts: Sequence[str], batch_size: int
) -> list[NBestList]:
    """The lists, with any stored translation moved or added to rank 1. It has the highest score that can be, 0.

    Decoding would usually find it. This also keeps its spelling, which tokenising can lose.
    """
    model, store = system.model, system.store
    assert store, "only a datastore has stored translations"
    batches = in_batches(
        [nbest.source for nbest in lists], batch_size, lambda own: store.stored_translations(model, own)
    )
    changed = []
    for nbest, start, texts in zip(lists, starts, (texts for batch in batches for texts in batch), strict=True):
        if texts and texts[-1].startswith(start):
            others = (each for each in nbest.candidates if each.text != texts[-1])
            nbest = NBestList(nbest.source, [_candidate(system, texts[-1]), *others][: method.search.beam])
        changed.append(nbest)
    return changed


def matches_for(
    system: KnnModel, method: Method, source: str, start: str, chosen: Sequence[Candidate]
) -> list[Candidate]:
    """The fuzzy matches that end this list, as yet without scores. Those that it holds anyway use up their places."""
    assert system.store, "only a datastore has stored translations"
    found = fuzzy_matches(source, system.store.similar(source, method.retrieval).values())
    if method.keep_literals:
        found = [text for text in found if _literals(text) == _literals(source)]
    found = [text for text in found if text.startswith(start)][: method.fuzzy_matches]
    staying = {candidate.text for candidate in chosen[: method.search.beam - len(found)]}
    return [_candidate(system, text) for text in found if text not in staying]


def _candidate(system: KnnModel, text: str) -> Candidate:
    return Candidate(text, 0.0, tuple(encode_within(system.model.target, text, system.model.max_target_tokens)[0]))


def _literals(text: str) -> list[str]:
    return sorted(text[start:end] for start, end in literal_spans(text))
