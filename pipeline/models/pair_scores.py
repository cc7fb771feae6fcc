"""How likely a model finds given translations."""

import logging
from collections.abc import Sequence

import numpy as np

from pipeline.hardware.batching import by_token_budget, in_batches
from pipeline.models.model import Model, Tokenizer, Tokens
from pipeline.models.precision import not_finite
from pipeline.models.teacher_forcing import keys_with_log_probs
from pipeline.models.text import encode_within

log = logging.getLogger(__name__)

_IMPOSSIBLE = -100.0  # the log-probability of a token that the model rules out, such as its own unknown token


def mean_log_probs(model: Model, pairs: Sequence[Sequence[str]], batch_tokens: int) -> list[float]:
    """For each (source, target), the target's log-probability per token, end-of-sentence included."""
    sources = _encoded(model.source, [source for source, _ in pairs], model.engine.source_positions)
    targets = _encoded(model.target, [target for _, target in pairs], model.max_target_tokens)

    def score(numbers: Sequence[int]) -> list[float]:
        batch = [targets[number] for number in numbers]
        found = keys_with_log_probs(model, [sources[number] for number in numbers], batch, "decoder_output")
        log_probs, lengths = found[:, -1].clamp(min=_IMPOSSIBLE).cpu().numpy(), np.array(list(map(len, batch)))
        if np.isnan(log_probs).any():
            raise not_finite(model.precision)
        return (np.add.reduceat(log_probs.astype(float), lengths.cumsum() - lengths) / lengths).tolist()

    scores: list[float] = []
    lengths = [max(len(source), len(target)) for source, target in zip(sources, targets, strict=True)]
    for span in by_token_budget(lengths, batch_tokens):
        numbers = range(len(pairs))[span]
        for batch_scores in in_batches(numbers, len(numbers), score):
            scores += batch_scores
    return scores


def _encoded(tokenizer: Tokenizer, texts: Sequence[str], limit: int) -> list[Tokens]:
    found = {text: encode_within(tokenizer, text, limit) for text in dict.fromkeys(texts)}
    if cut := sum(was_cut for _, was_cut in found.values()):
        log.warning("%d texts are judged by their first %d tokens only. Give each sentence a line.", cut, limit)
    return [found[text][0] for text in texts]
