"""Scoring translations that the search did not choose: references, and the candidates of other lists."""

import itertools
from collections.abc import Sequence

from pipeline.decoding.forced import score_targets
from pipeline.hardware.batching import in_batches
from pipeline.models.model import Tokens
from pipeline.nbest import NBestList
from pipeline.progress import progress
from pipeline.translation.alignment import Aligned, Aligner, targets_by_sentence
from pipeline.translation.method import Method
from pipeline.translation.presenting import Presented
from pipeline.translation.system import System


def score_lists(system: System, method: Method, lists: Sequence[NBestList]) -> list[list[float]]:
    """The score of every candidate under this method's distribution, sentence by sentence as it would translate."""
    aligned = [list(map(Aligner(system, method, nbest.source).align, nbest.candidates)) for nbest in lists]
    groups = [targets_by_sentence(itertools.chain(*candidates)) for candidates in aligned]
    rows = iter(_scored(system, method, [item for group in groups for item in group.items()]))
    scores = []
    for candidates, group in zip(aligned, groups, strict=True):
        by_sentence = {sentence: iter(next(rows)) for sentence in group}
        scores.append([_joined([(next(by_sentence[part.sentence]), part) for part in parts]) for parts in candidates])
    return scores


def _scored(system: System, method: Method, items: list[tuple[Presented, list[Tokens]]]) -> list[list[float]]:
    def score_batch(batch: Sequence[tuple[Presented, list[Tokens]]]) -> list[list[float]]:
        sentences, targets = zip(*batch, strict=True)
        sources = [sentence.tokens for sentence in sentences]
        return score_targets(system.batch_of(method, sentences), method, sources, targets)

    rows = itertools.chain.from_iterable(in_batches(items, system.largest_batch, score_batch))
    return list(progress("forced decoding", len(items), "sentence", iterable=rows))


def _joined(scored: list[tuple[float, Aligned]]) -> float:
    """A candidate's score from those of its sentences."""
    tokens = sum(len(part.target) for _, part in scored)
    return sum(score * (len(part.target) / tokens) for score, part in scored)
