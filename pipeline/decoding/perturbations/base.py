"""The base class of perturbations."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, ClassVar, Self

from pipeline.settings.components import Component

if TYPE_CHECKING:
    from torch import Tensor

    from pipeline.datastore.neighbours import Neighbours, Retrieve
    from pipeline.decoding.slots import Slots


class Perturbation(Component):
    """Chooses each hypothesis's neighbours. The base class is plain kNN-MT: the k nearest (Khandelwal et al., 2021)."""

    conf_group = "perturbation"
    name = "none"
    draws_examples: ClassVar[bool] = False
    """Whether it changes the examples in the prompt, in which case it needs no neighbours."""

    @property
    def is_random(self) -> bool:
        """Whether the lists depend on the seed."""
        return type(self) is not Perturbation

    def neighbours(self, retrieve: Retrieve, queries: Tensor, k: int, slots: Slots) -> Neighbours:
        """k neighbours for each slot. `queries` has a row per distinct prefix, and `slots.rows` picks each slot's."""
        return retrieve(queries, k).rows(slots.rows)

    def fitted(self, validation: Any) -> Self:
        return self.calibrated(validation.retrieve, validation.queries, validation.k)

    def calibrated(self, retrieve: Retrieve, queries: Tensor, k: int) -> Self:
        """A copy with fields measured on the validation set's queries. They must not depend on its magnitudes."""
        return self
