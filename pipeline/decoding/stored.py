"""Giving a source that the datastore holds word for word its stored translation.

Decoding would usually find it. This also keeps its spelling, which tokenising can lose.
"""

from collections.abc import Sequence

from pipeline.decoding.system import KnnModel
from pipeline.hardware.batching import in_batches
from pipeline.models.text import encode_within
from pipeline.nbest import Candidate, NBestList


def with_stored_first(system: KnnModel, lists: Sequence[NBestList], size: int, batch_size: int) -> list[NBestList]:
    """The lists, with any stored translation moved or added to rank 1. It has the highest score that can be, 0."""
    model, store = system.model, system.store
    assert store, "only a datastore has stored translations"
    batches = in_batches(
        [nbest.source for nbest in lists], batch_size, lambda own: store.stored_translations(model, own)
    )
    changed = []
    for nbest, text in zip(lists, (text for batch in batches for text in batch), strict=True):
        if text is not None:
            stored = Candidate(text, 0.0, tuple(encode_within(model.target, text, model.max_target_tokens)[0]))
            others = (each for each in nbest.candidates if each.text != text)
            nbest = NBestList(nbest.source, [stored, *others][:size])
        changed.append(nbest)
    return changed
