"""Scoring translations that the search did not choose: references, and the candidates of other lists."""

from collections.abc import Iterator, Sequence

from pipeline.decoding.forced import score_targets
from pipeline.hardware.batching import in_batches
from pipeline.nbest import NBestList
from pipeline.progress import progress
from pipeline.translation.alignment import Aligned, Aligner, targets_by_sentence
from pipeline.translation.method import Method
from pipeline.translation.presenting import Presented
from pipeline.translation.system import System


def score_lists(system: System, method: Method, lists: Sequence[NBestList]) -> list[list[float]]:
    """The score of every candidate under this method's distribution, sentence by sentence as it would translate."""
    aligned = [list(map(Aligner(system, method, nbest.source).align, nbest.candidates)) for nbest in lists]
    scores = _scores(system, method, [part for candidates in aligned for parts in candidates for part in parts])

    def mean_per_token(parts: list[Aligned]) -> float:
        lengths = [len(part.target) for part in parts]
        return sum(next(scores) * (length / sum(lengths)) for length in lengths)

    return [list(map(mean_per_token, candidates)) for candidates in aligned]


def _scores(system: System, method: Method, parts: list[Aligned]) -> Iterator[float]:
    targets = targets_by_sentence(parts)

    def score_batch(sentences: Sequence[Presented]) -> list[list[float]]:
        sources = [sentence.tokens for sentence in sentences]
        return score_targets(system.batch_of(method, sentences), method, sources, [targets[key] for key in sentences])

    rows = (iter(row) for batch in in_batches(list(targets), system.largest_batch, score_batch) for row in batch)
    by_sentence = dict(
        zip(targets, list(progress("forced decoding", len(targets), "sentence", iterable=rows)), strict=True)
    )
    return (next(by_sentence[part.sentence]) for part in parts)
