"""A learned combiner's network, which has one hidden layer, and its fitting by the references' likelihood."""

import logging
from collections.abc import Iterable
from typing import NamedTuple, Protocol

import numpy as np
import torch
import torch.nn.functional as F
from torch import Tensor

from pipeline.decoding.combiners.base import DecodingStep

log = logging.getLogger(__name__)

Weights = dict[str, Tensor]
NOTHING = -1e4  # as a log-probability: -inf would make gradients NaN
_LEAST_LOG_PROB = -30.0  # of a reference's token, which the model may rule out
_HELD_OUT = 5  # one sentence in so many only decides when to stop
_RATE, _DECAY, _TOKENS_PER_UPDATE = 0.01, 0.05, 512
_UPDATES_PER_CHECK, _MOST_CHECKS, _PATIENCE = 20, 250, 10
_FEW_TOKENS = 500
_FARTHEST = 6.0  # standard deviations, beyond which the network has seen too little


class Inputs(NamedTuple):
    """One step's, or many steps' end to end."""

    features: Tensor  # [slots, ..., features]
    context: Tensor
    """What else turns the outputs into shares: [slots, ...]."""


class Design(Protocol):
    """What a combiner's network reads, and what its outputs mean."""

    def inputs(self, step: DecodingStep) -> Inputs:
        """All of them are finite."""

    def output_count(self, k: int) -> int:
        """For k neighbours."""

    def scores(self, outputs: Tensor, context: Tensor) -> Tensor:
        """[slots, 1 + k], whose softmax is the model's share of the probability and then each neighbour's."""


class ReferenceStep(NamedTuple):
    """One position of some validation pairs, under teacher forcing."""

    step: DecodingStep
    tokens: Tensor
    """The references' next tokens: [slots]."""
    model_log_probs: Tensor
    """Of those tokens: [slots]."""
    sentences: np.ndarray
    """The pairs' numbers: [slots]."""


def log_shares(design: Design, weights: Weights, inputs: Inputs) -> Tensor:
    """The model's, and then each neighbour's: [slots, 1 + k]."""
    standard = ((inputs.features - weights["mean"]) / weights["deviation"]).clamp(-_FARTHEST, _FARTHEST)
    hidden = F.linear(standard, weights["hidden.weight"], weights["hidden.bias"]).tanh()
    outputs = F.linear(hidden, weights["output.weight"], weights["output.bias"])
    return design.scores(outputs, inputs.context).log_softmax(1)


class _Examples(NamedTuple):
    """The training examples, one for each token of the references."""

    features: Tensor
    context: Tensor
    log_probs: Tensor
    """Of the reference's token, under the model and under each neighbour: [tokens, 1 + k]."""

    def rows(self, chosen: Tensor) -> "_Examples":
        return _Examples(*(field[chosen] for field in self))

    def loss(self, design: Design, weights: Weights) -> Tensor:
        shares = log_shares(design, weights, Inputs(self.features, self.context))
        return -(shares + self.log_probs).logsumexp(1).mean()


def fit(design: Design, steps: Iterable[ReferenceStep], hidden: int) -> dict[str, np.ndarray]:
    """The weights under which held-out references are likeliest. It is done on the CPU, and from a fixed seed."""
    parts, sentences = [], []
    for step, wanted, model_log_probs, numbers in steps:
        is_right = (step.neighbours.tokens == wanted[:, None]) & step.neighbours.found
        log_probs = torch.cat([model_log_probs[:, None].clamp(min=_LEAST_LOG_PROB), ~is_right * NOTHING], 1)
        parts.append([field.cpu().numpy() for field in (*design.inputs(step), log_probs)])
        sentences.append(numbers)
    if (count := sum(map(len, sentences))) < _FEW_TOKENS:
        log.warning(
            "The combiner is fitted on only %d tokens, and may do harm. Give 50 validation pairs or more.", count
        )
    with torch.inference_mode(False), torch.enable_grad():
        tokens = _Examples(*(torch.from_numpy(np.concatenate(field)) for field in zip(*parts, strict=True)))
        is_held_out = torch.from_numpy(np.concatenate(sentences) % _HELD_OUT == _HELD_OUT - 1)
        training = tokens.rows(~is_held_out)
        return _trained(design, training, tokens.rows(is_held_out) if is_held_out.any() else training, hidden)


def _trained(design: Design, training: _Examples, held_out: _Examples, hidden: int) -> dict[str, np.ndarray]:
    random, features = torch.Generator().manual_seed(0), training.features.flatten(0, -2)
    width, outputs = features.shape[1], design.output_count(training.log_probs.shape[1] - 1)
    learnt = {
        "hidden.weight": torch.randn(hidden, width, generator=random) * width**-0.5,
        "hidden.bias": torch.zeros(hidden),
        "output.weight": torch.zeros(outputs, hidden),
        "output.bias": torch.zeros(outputs),
    }
    optimizer = torch.optim.AdamW([tensor.requires_grad_() for tensor in learnt.values()], _RATE, weight_decay=_DECAY)
    deviation = features.std(0, correction=0)
    weights = learnt | {"mean": features.mean(0), "deviation": deviation.where(deviation > 1e-4, 1)}
    best, least_loss, best_check = {}, np.inf, 0
    for check in range(_MOST_CHECKS):
        for _ in range(_UPDATES_PER_CHECK):
            chosen = torch.randperm(len(training.features), generator=random)[:_TOKENS_PER_UPDATE]
            optimizer.zero_grad()
            training.rows(chosen).loss(design, weights).backward()
            optimizer.step()
        with torch.no_grad():
            loss = float(held_out.loss(design, weights))
        if loss < least_loss - 1e-4:
            best = {name: tensor.detach().numpy().copy() for name, tensor in weights.items()}
            least_loss, best_check = loss, check
        elif check - best_check >= _PATIENCE:
            break
    alone, count = float(-held_out.log_probs[:, 0].mean()), len(training.features)
    log.info(
        "Fitted the combiner on %d tokens. Its loss is %.3f, and the model's alone %.3f.", count, least_loss, alone
    )
    return best
