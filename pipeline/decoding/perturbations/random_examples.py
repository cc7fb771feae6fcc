"""Randomize at the level of a prompt's examples."""

from __future__ import annotations

from typing import TYPE_CHECKING

from pipeline.decoding.perturbations.base import Perturbation
from pipeline.decoding.perturbations.randomize import Randomize

if TYPE_CHECKING:
    from torch import Tensor

    from pipeline.datastore.neighbours import Neighbours, Retrieve
    from pipeline.decoding.slots import Slots


class RandomExamples(Randomize):
    """Each hypothesis has its own prompt, whose examples are drawn from h times as many similar pairs.

    The first keeps the most similar. It costs reading N prompts for a sentence, and leaves the neighbours as they are.
    """

    name = "random_examples"
    draws_examples = True

    def neighbours(self, retrieve: Retrieve, queries: Tensor, k: int, slots: Slots) -> Neighbours:
        return Perturbation.neighbours(self, retrieve, queries, k, slots)
