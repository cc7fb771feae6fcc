"""What a combiner sees of one step."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from torch import Tensor

    from pipeline.datastore.neighbours import Neighbours
    from pipeline.decoding.batch import Batch
    from pipeline.decoding.knn import Knn
    from pipeline.decoding.slots import Slots
    from pipeline.decoding.weighting import Weighting


@dataclass(frozen=True)
class DecodingStep:
    """Every live slot's neighbours, and what the model predicts there."""

    neighbours: Neighbours
    """[slots, k], in no particular order once perturbed. One that is missing has an infinite distance."""
    slots: Slots
    batch: Batch
    knn: Knn
    chosen_weighting: Weighting
    log_probs_by_row: Tensor  # [rows, vocabulary]
    queries_by_row: Tensor  # [rows, key width]

    @cached_property
    def model_log_probs(self) -> Tensor:
        """The model's log-probability of each neighbour's token: [slots, k]."""
        return self.log_probs_by_row[self.slots.rows[:, None], self.neighbours.tokens]

    @cached_property
    def best_log_prob(self) -> Tensor:
        """That of the model's likeliest token: [slots, 1]."""
        return self.log_probs_by_row.amax(1, keepdim=True)[self.slots.rows]

    @property
    def queries(self) -> Tensor:
        """The decoder's states: [slots, key width]."""
        return self.queries_by_row[self.slots.rows]

    @property
    def spread(self) -> float:
        """The mean squared distance between two keys, which makes distances comparable between models."""
        assert self.batch.store
        return self.batch.store.spread(self.batch.model)

    def weighting(self) -> tuple[Tensor | float, Tensor | float]:
        """The neighbours' share and temperature by the method's `weighting`: numbers, or [slots, 1]."""
        return self.chosen_weighting.weigh(self.neighbours.distances, self.slots.sentences, self.knn, self.batch)
