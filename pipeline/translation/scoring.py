"""Scoring translations that the search did not choose: references, and the candidates of other lists."""

from collections.abc import Sequence

from pipeline.decoding.forced import score_targets
from pipeline.hardware.batching import in_batches
from pipeline.models.model import Tokens
from pipeline.progress import progress
from pipeline.translation.method import Method
from pipeline.translation.system import System


def score_translations(
    system: System, method: Method, items: Sequence[tuple[str, Tokens, Sequence[Tokens]]]
) -> list[list[float]]:
    """`score_targets` on each item: a source's text, its tokens and its targets."""

    def score_batch(batch: Sequence[tuple[str, Tokens, Sequence[Tokens]]]) -> list[list[float]]:
        texts, sources, targets = zip(*batch, strict=True)
        return score_targets(system.batch(method, texts), method, sources, targets)

    scores = (row for batch in in_batches(items, system.largest_batch, score_batch) for row in batch)
    return list(progress("forced decoding", len(items), "sentence", iterable=scores))
