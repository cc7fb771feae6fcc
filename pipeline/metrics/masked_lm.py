"""Pseudo-log-likelihood under a masked language model (Salazar et al., 2020)."""

import logging
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import torch
import transformers
from torch import Tensor

from pipeline.errors import InputError, first_line
from pipeline.hardware.batching import by_token_budget, in_batches
from pipeline.models.linear import Linear
from pipeline.models.model import length_mask, pad

log = logging.getLogger(__name__)


class PseudoLogLikelihood:
    """Scores texts by masking each of their tokens in turn."""

    def __init__(self, folder: Path, device: torch.device, batch_tokens: int = 4096) -> None:
        transformers.logging.set_verbosity_error()  # BERT's unused next-sentence head needs no warning
        try:
            self.tokenizer = transformers.AutoTokenizer.from_pretrained(folder, trust_remote_code=False)
            model = transformers.AutoModelForMaskedLM.from_pretrained(folder, trust_remote_code=False)
        except Exception as error:  # each file format has its own exception
            raise InputError(
                f"metrics.pll_model: {folder} is not a masked language model ({first_line(error)}). Name one like BERT."
            ) from error
        self.model = model.float().eval().to(device)
        self.device, self.batch_tokens = device, batch_tokens
        self.max_tokens = min(self.tokenizer.model_max_length, model.config.max_position_embeddings)
        _use_fast_products(model)
        if model.config.model_type in ("bert", "roberta", "xlm-roberta"):
            # Nothing after the last attention mixes positions, so only the masked one need go on.
            model.base_model.encoder.layer[-1].attention.register_forward_hook(self._narrow_attention)
        else:
            model.base_model.register_forward_hook(self._narrow_output)

    def __call__(self, texts: Sequence[str]) -> list[float]:
        """Per token, in natural logs. A text with no token scores NaN."""
        encoded = self.tokenizer(
            list(texts), truncation=True, max_length=self.max_tokens, return_special_tokens_mask=True
        )
        ids = encoded["input_ids"]
        if cut := sum(len(tokens) == self.max_tokens for tokens in ids):
            log.warning("PLL reads only the first %d tokens of %d texts.", self.max_tokens, cut)
        masks = [
            (text, position)
            for text in sorted(range(len(ids)), key=lambda text: len(ids[text]))
            for position, special in enumerate(encoded["special_tokens_mask"][text])
            if not special
        ]
        totals, counts = torch.zeros(len(ids), dtype=torch.float64), torch.zeros(len(ids))

        def score(batch: Sequence[tuple[int, int]]) -> tuple[Tensor, Tensor]:
            owners, positions = torch.tensor(batch).T
            return owners, self._log_probs([ids[text] for text, _ in batch], positions.to(self.device)).cpu()

        for batch in by_token_budget([len(ids[text]) for text, _ in masks], self.batch_tokens):
            for owners, log_probs in in_batches(masks[batch], len(masks), score):
                totals.index_add_(0, owners, log_probs.double())
                counts += torch.bincount(owners, minlength=len(ids))
        return (totals / counts).tolist()

    def _log_probs(self, sentences: list[list[int]], positions: Tensor) -> Tensor:
        tokens = pad(sentences, self.tokenizer.pad_token_id, self.device)
        self._masked = (torch.arange(len(tokens), device=self.device), positions)
        answers = tokens[self._masked]
        tokens[self._masked] = self.tokenizer.mask_token_id
        logits = self.model(input_ids=tokens, attention_mask=length_mask(sentences, self.device).long()).logits
        return logits[:, 0].log_softmax(1).gather(1, answers[:, None])[:, 0]

    def _narrow_attention(self, module: Any, inputs: Any, output: tuple[Tensor, ...]) -> tuple[Tensor, ...]:
        return (output[0][self._masked][:, None], *output[1:])

    def _narrow_output(self, module: Any, inputs: Any, output: Any) -> None:
        output.last_hidden_state = output.last_hidden_state[self._masked][:, None]


def _use_fast_products(model: torch.nn.Module) -> None:
    for layer in model.modules():
        if type(layer) is torch.nn.Linear and layer.weight.device.type == "cpu":
            layer.forward = Linear(layer.weight, layer.bias)  # type: ignore[method-assign, assignment]
