"""Keys of sentence pairs, by teacher forcing."""

from collections.abc import Callable, Sequence

import numpy as np
import torch

from pipeline.hardware.batching import by_token_budget, in_batches
from pipeline.models.model import Model, Tokens
from pipeline.models.precision import not_finite
from pipeline.models.teacher_forcing import keys_with_log_probs
from pipeline.settings.inputs import KeyLayer


def extract_keys(
    model: Model,
    sources: Sequence[Tokens],
    targets: Sequence[Tokens],
    key: KeyLayer,
    batch_tokens: int,
    wanted: np.ndarray | None = None,
    advance: Callable[[int], object] = lambda keys: None,
    with_log_probs: bool = False,
) -> np.ndarray:
    """A key per target token, in corpus order: [tokens, width]. `wanted` marks the only tokens to return.

    `with_log_probs` adds a last column: the log-probability that the model gives the token.
    """
    source_lengths, lengths = (np.array([len(tokens) for tokens in side]) for side in (sources, targets))
    starts = np.cumsum(lengths) - lengths
    wanted = np.ones(lengths.sum(), dtype=bool) if wanted is None else wanted
    place = np.cumsum(wanted) - 1
    keys = np.empty((wanted.sum(), model.engine.key_width + with_log_probs), dtype=np.float32)
    compute = keys_with_log_probs if with_log_probs else Model.keys

    def extract(pairs: Sequence[int]) -> int:
        states = compute(model, [sources[pair] for pair in pairs], [targets[pair] for pair in pairs], key)
        tokens = np.concatenate([np.arange(starts[pair], starts[pair] + lengths[pair]) for pair in pairs])
        torch.from_numpy(keys)[place[tokens[wanted[tokens]]]] = states.cpu()[wanted[tokens]]
        return len(tokens)

    needed = np.flatnonzero(np.logical_or.reduceat(wanted, starts))
    # Sorting by both lengths leaves little padding on either side.
    longer = np.maximum(source_lengths, lengths)
    order = needed[np.lexsort((lengths[needed], longer[needed]))]
    for batch in by_token_budget(longer[order].tolist(), batch_tokens):
        for count in in_batches(order[batch].tolist(), len(order), extract):
            advance(count)
    # A log-probability may be -inf, for a token that the model rules out.
    if not np.isfinite(keys[:, : model.engine.key_width].sum(1)).all() or np.isnan(keys[:, -1]).any():
        raise not_finite(model.precision)
    return keys
