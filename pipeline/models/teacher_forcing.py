"""Teacher forcing: the keys of given sentence pairs, and the probability that the model gives their targets."""

import logging
from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor

from pipeline.hardware.batching import by_token_budget, in_batches
from pipeline.models.model import Model, Tokenizer, Tokens
from pipeline.models.stored_tensors import not_finite
from pipeline.models.text import encode_within
from pipeline.settings.inputs import KeyLayer

log = logging.getLogger(__name__)

_IMPOSSIBLE = -100.0  # the log-probability of a token that the model rules out, such as its own unknown token


def keys_with_log_probs(model: Model, sources: Sequence[Tokens], targets: Sequence[Tokens], key: KeyLayer) -> Tensor:
    """For each target token, sentence after sentence, its key and then its log-probability: [tokens, key width + 1]."""
    if not model.engine.can_predict:
        return _step_by_step(model, sources, targets, key)
    inputs = [[*model.prefix, *target[:-1]] for target in targets]
    skipped = [-1] * (len(model.prefix) - 1)  # the outputs within the prefix predict no target token
    latest, wanted = np.concatenate(inputs), np.concatenate([[*skipped, *target] for target in targets])
    parts, done = [], 0
    for output in model.engine.predict(sources, inputs, key):
        rows = slice(done, done := done + len(output.logits))
        logits, keys, _ = model.rules.apply(output, latest[rows]) if model.rules else output
        parts.append(_joined(keys, logits, wanted[rows].clip(min=0)))
    return torch.cat(parts)[np.flatnonzero(wanted >= 0).tolist()]


def _step_by_step(model: Model, sources: Sequence[Tokens], targets: Sequence[Tokens], key: KeyLayer) -> Tensor:
    """Any engine can do this, and it never holds the logits of whole sentences."""
    lengths, tokens = np.array([len(target) for target in targets]), np.concatenate(targets)
    starts, live = lengths.cumsum() - lengths, np.arange(len(targets))
    state, output = model.start(sources, key)
    found = output.queries.new_empty(len(tokens), output.queries.shape[1] + 1)
    for step in range(lengths.max()):
        if step:
            parents = np.flatnonzero(lengths[live] > step)
            live = live[parents]
            output = state.step(parents, tokens[starts[live] + step - 1])
        places = starts[live] + step
        found[places.tolist()] = _joined(output.queries, output.logits, tokens[places])
    return found


def _joined(keys: Tensor, logits: Tensor, tokens: np.ndarray) -> Tensor:
    log_probs = torch.log_softmax(logits, 1, out=logits)
    return torch.cat([keys, log_probs.gather(1, torch.from_numpy(tokens[:, None]).to(keys.device))], 1)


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
