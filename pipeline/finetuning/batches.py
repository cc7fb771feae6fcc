"""Training pairs as a network's inputs, framed exactly as they are when it translates."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import torch
from torch import Tensor

from pipeline.hardware.batching import by_token_budget
from pipeline.models.model import length_mask, pad

IGNORED = -100  # transformers' label for a token that the loss leaves out
_CPU = torch.device("cpu")


class TokenPairs(NamedTuple):
    """Each pair's source, and each pair's target."""

    sources: Sequence[Any]
    targets: Sequence[Any]


class Layout(NamedTuple):
    """How a model reads a pair."""

    has_encoder: bool
    prefix: tuple[int, ...]
    padding: int


class Batches(torch.utils.data.Dataset):
    """Batches of pairs of like lengths. The trainer takes each as one item, since it cannot batch by tokens."""

    def __init__(self, pairs: TokenPairs, layout: Layout, budget: int) -> None:
        (self.sources, self.targets), self.layout = pairs, layout
        lengths = [len(source) + len(target) for source, target in zip(*pairs, strict=True)]
        order = sorted(range(len(lengths)), key=lambda pair: (lengths[pair], len(self.targets[pair])))
        self.batches = [order[part] for part in by_token_budget(sorted(lengths), budget)]

    def __len__(self) -> int:
        return len(self.batches)

    def __getitem__(self, number: int) -> dict[str, Tensor]:
        sources = [self.sources[pair] for pair in self.batches[number]]
        targets = [self.targets[pair] for pair in self.batches[number]]
        has_encoder, prefix, padding = self.layout
        if has_encoder:
            read = sources
            labels = [[*[IGNORED] * (len(prefix) - 1), *target] for target in targets]
            inputs = {"decoder_input_ids": pad([[*prefix, *target[:-1]] for target in targets], padding, _CPU)}
        else:  # whose labels transformers shifts by itself
            read = [[*source, *target] for source, target in zip(sources, targets, strict=True)]
            labels = [[*[IGNORED] * len(source), *target] for source, target in zip(sources, targets, strict=True)]
            inputs = {}
        return inputs | {
            "input_ids": pad(read, padding, _CPU),
            "attention_mask": length_mask(read, _CPU).long(),
            "labels": pad(labels, IGNORED, _CPU),
        }

    def target_tokens(self) -> list[int]:
        """How many each batch has."""
        return [sum(len(self.targets[pair]) for pair in batch) for batch in self.batches]
