"""How much the neighbours count against the model, and against each other."""

from __future__ import annotations

from typing import TYPE_CHECKING, Annotated, ClassVar

from pydantic import Field

from pipeline.decoding.knn import Knn, times_auto
from pipeline.settings.base import setting
from pipeline.settings.components import Component

if TYPE_CHECKING:
    import numpy as np
    from torch import Tensor

    from pipeline.decoding.batch import Batch

Positive = Annotated[float, Field(gt=0)]
_ROUNDING = 1e-3  # times the spread: keys that are nearer than this are the same
_AUTO_TEMPERATURE = 0.05  # times the spread; chosen on validation data with the demo model and T5-small
_USUAL_COVERAGE = 0.75  # of a related memory; full retrieval has no subset to measure it on


class Weighting(Component):
    """The base class is plain kNN-MT: `knn.weight` and `knn.temperature`, however far the neighbours are."""

    conf_group = "weighting"
    name = "fixed"
    replaces: ClassVar[tuple[str, ...]] = ()
    """The settings of `knn` that have no effect under it."""

    def weigh(
        self, distances: Tensor, sentences: np.ndarray, knn: Knn, batch: Batch
    ) -> tuple[Tensor | float, Tensor | float]:
        """From [slots, k] and each slot's sentence, the neighbours' share and temperature: numbers, or [slots, 1]."""
        if (factor := times_auto(knn.temperature)) is None:
            return knn.weight, float(knn.temperature)
        assert batch.store
        return knn.weight, factor * _AUTO_TEMPERATURE * max(batch.store.spread(batch.model), _ROUNDING)


class DistanceWeighting(Weighting):
    """The share falls in a line from `most` at a perfect match to 0 at `reach` (after Dai et al., 2023).

    Distances differ by model, so they are measured against the spread: the mean distance between two keys.
    Even an unrelated memory has near keys for common words, so the reach shrinks with the sentence's coverage.
    """

    name = "distance"
    version = 2
    replaces = ("knn.weight", "knn.temperature")
    magnitudes = {"reach": (), "temperature": ()}
    reach: Positive = setting(
        0.8, "Under `weighting=distance`, λ falls to 0 at a distance of this times the spread and the coverage."
    )
    most: Annotated[float, Field(ge=0, le=1)] = setting(
        0.99, "Under `weighting=distance`, the neighbours have at most this share."
    )
    temperature: Positive = setting(
        0.07, "Under `weighting=distance`, the votes' temperature is this times the keys' spread."
    )

    def weigh(self, distances: Tensor, sentences: np.ndarray, knn: Knn, batch: Batch) -> tuple[Tensor, Tensor]:
        from pipeline.hardware.uploads import upload  # with torch, which reading the settings must not load

        assert batch.store
        spread = batch.store.spread(batch.model)
        nearest = distances.amin(1, keepdim=True) / spread
        # A very near key lowers the temperature, or a crowd of ordinary ones would outvote it.
        temperature = nearest.clamp(min(_ROUNDING, self.temperature), self.temperature)
        if batch.coverages is None:
            coverage = nearest.new_full((1,), _USUAL_COVERAGE)
        else:
            coverage = upload(nearest.device, batch.coverages[sentences, None].astype("float32"))
        reach = (self.reach * coverage).clamp(min=_ROUNDING)
        return (1 - nearest / reach).clamp(0, self.most), spread * temperature
