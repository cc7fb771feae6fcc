"""The keys of sentence pairs together with the probability that the model gives each target token."""

from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor

from pipeline.models.model import Model, Tokens
from pipeline.settings.inputs import KeyLayer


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
