"""Randomize kNN."""

from __future__ import annotations

import math
from decimal import Decimal
from typing import TYPE_CHECKING, Annotated

from pydantic import Field

from pipeline.decoding.perturbations.base import Perturbation
from pipeline.settings.base import setting

if TYPE_CHECKING:
    from torch import Tensor

    from pipeline.datastore.neighbours import Neighbours, Retrieve
    from pipeline.decoding.slots import Slots


class Randomize(Perturbation):
    """Retrieve floor(h k) neighbours and keep k of them, uniformly without replacement (Nishida et al., 2024).

    It costs one wider retrieval per distinct prefix.
    """

    name = "randomize"
    magnitudes = {"h": (1, 1.5, 2.5, 5, 16)}
    h: Annotated[float, Field(ge=1)] = setting(
        2.0,
        "Randomize retrieves h times k neighbours, and keeps k. Random pairs and examples keep one pair in h.",
        most=1000,
    )

    def pool_size(self, k: int) -> int:
        """floor(h k), in decimal: in binary, 2.3 * 100 falls short of 230."""
        return math.floor(Decimal(str(self.h)) * k)

    def neighbours(self, retrieve: Retrieve, queries: Tensor, k: int, slots: Slots) -> Neighbours:
        priorities = slots.uniform(self.pool_size(k))
        pool = retrieve(queries, self.pool_size(k)).rows(slots.rows)
        return pool.columns(priorities.masked_fill_(~pool.found, -1).topk(k, sorted=False).indices)
