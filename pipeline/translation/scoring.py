"""Scoring translations that the search did not choose: references, and the candidates of other lists."""

from collections.abc import Callable, Sequence

from pipeline.decoding.batch import KnnModel
from pipeline.decoding.forced import log_likelihoods
from pipeline.hardware.batching import in_batches
from pipeline.models.model import Tokens
from pipeline.nbest import NBestList
from pipeline.progress import progress
from pipeline.translation.method import Method


def unperturbed_scores(
    system: KnnModel, method: Method, sources: Sequence[Tokens], targets: Sequence[Sequence[Tokens]]
) -> list[list[float]]:
    """The scores that plain kNN-MT would give, with no diversity penalty in them."""
    totals = log_likelihoods(system, method.unperturbed(), sources, targets)
    return [
        [total / len(target) ** method.search.length_penalty for total, target in zip(own, group, strict=True)]
        for own, group in zip(totals, targets, strict=True)
    ]


def score_in_batches(
    score: Callable[..., list[list[float]]],
    system: KnnModel,
    method: Method,
    items: Sequence[tuple[str, Tokens, Sequence[Tokens]]],
    batch_size: int,
) -> list[list[float]]:
    """A function such as `log_likelihoods` on each item: a source's text, its tokens and its targets."""

    def score_batch(batch: Sequence[tuple[str, Tokens, Sequence[Tokens]]]) -> list[list[float]]:
        texts, sources, targets = zip(*batch, strict=True)
        return score(system.for_batch(method, texts), method, sources, targets)

    scores = (own for batch in in_batches(items, batch_size, score_batch) for own in batch)
    return list(progress("forced decoding", len(items), "sentence", iterable=scores))


def rescore(
    system: KnnModel, method: Method, lists: Sequence[NBestList], sources: Sequence[Tokens], batch_size: int
) -> list[list[float]]:
    """The unperturbed score of every candidate. `sources` are the tokens of the lists' sources."""
    targets = [[candidate.token_ids for candidate in nbest.candidates] for nbest in lists]
    items = list(zip((nbest.source for nbest in lists), sources, targets, strict=True))
    return score_in_batches(unperturbed_scores, system, method, items, batch_size)
