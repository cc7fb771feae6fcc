"""The base class of combiners."""

from __future__ import annotations

from typing import TYPE_CHECKING, ClassVar

from pipeline.settings.components import Component

if TYPE_CHECKING:
    from torch import Tensor

    from pipeline.decoding.combiners.step import DecodingStep


class Combiner(Component):
    """The base class follows `weighting`, which by default is plain kNN-MT (Khandelwal et al., 2021)."""

    conf_group = "combiner"
    name = "interpolation"
    replaces: ClassVar[tuple[str, ...]] = ()
    """The settings, or whole sections, that have no effect under it."""

    def combine(self, step: DecodingStep) -> tuple[Tensor | float, Tensor]:
        """The neighbours' share of the probability, as a number or [slots, 1], and a score for each: [slots, k].

        They divide their share by the softmax of their scores, and the model has the rest. The guard comes after.
        """
        weight, temperature = step.weighting()
        return weight, step.neighbours.distances / -temperature
