"""The live hypotheses of one step, and their random numbers."""

from collections.abc import Callable, Sequence

import numpy as np
import torch
from torch import Tensor

from pipeline.models.model import Tokens

PERTURBING, SAMPLING = range(2)


def random_streams(seed: int, purpose: int, sources: Sequence[Tokens]) -> list[np.random.Generator]:
    """A stream per sentence, seeded by its tokens, so that batching and sharding cannot matter."""
    return [np.random.default_rng([seed, purpose, *source]) for source in sources]


class Slots:
    """A sentence has N slots. Each live one holds a hypothesis and points to its prefix's decoder row."""

    def __init__(
        self,
        live: np.ndarray,
        row_of_slot: np.ndarray,
        streams: Sequence[np.random.Generator],
        device: torch.device,
    ) -> None:
        self.live = live  # [sentences, N]
        self.rows = torch.from_numpy(row_of_slot[live]).to(device)  # [live slots]
        self.streams = streams

    def uniform(self, count: int) -> Tensor:
        """[live slots, count]"""
        return self._draw(np.random.Generator.random, count)

    def normal(self, count: int) -> Tensor:
        """[live slots, count]"""
        return self._draw(np.random.Generator.standard_normal, count)

    def _draw(self, distribution: Callable[..., np.ndarray], count: int) -> Tensor:
        # Dead slots draw too, which fixes each slot's numbers whatever becomes of the others.
        draws = np.empty((*self.live.shape, count), dtype=np.float32)
        for stream, block in zip(self.streams, draws, strict=True):
            distribution(stream, dtype=np.float32, out=block)
        return torch.from_numpy(draws[self.live]).to(self.rows.device)
