"""Noise on the query (Nishida et al., 2024, section 3)."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Literal, Self

from pipeline.decoding.perturbations.base import Perturbation
from pipeline.settings.base import Magnitude, setting

if TYPE_CHECKING:
    from torch import Tensor

    from pipeline.datastore.neighbours import Neighbours, Retrieve
    from pipeline.decoding.slots import Slots


class _Noise(Perturbation):
    """Retrieve with q + z in place of the query q, where z has a uniform direction and the norm |a|, a ~ N(m, s²)."""

    magnitudes = {"h_m": (0, 0.05, 0.2, 0.8, 3.2), "h_s": ()}
    h_m: Magnitude = setting(
        0.05, "The noise's mean norm is this times the neighbours' distance. It is the paper's h'_m."
    )
    h_s: Magnitude = setting(
        0.05, "The norm's standard deviation is this times that of the distances. It is the paper's h'_s."
    )
    distance: Literal["squared", "euclidean"] = setting(
        "squared", "The noise is scaled by `squared` or `euclidean` distances."
    )

    def noised(self, queries: Tensor, d_scale: Tensor | float, d_std: Tensor | float, slots: Slots) -> Tensor:
        """Each slot's query with noise of its own: [slots, width]."""
        draws = slots.normal(1 + queries.shape[1])
        a = self.h_m * d_scale + self.h_s * d_std * draws[:, :1]  # [slots, 1]
        direction = draws[:, 1:] / draws[:, 1:].norm(dim=1, keepdim=True)
        return queries[slots.rows] + a.abs() * direction

    def measured(self, neighbours: Neighbours) -> Tensor:
        """The distances in this noise's unit, and 0 for missing neighbours."""
        squared = neighbours.distances.masked_fill(~neighbours.found, 0).clamp(min=0)  # PQ can go below 0
        return squared.sqrt() if self.distance == "euclidean" else squared


class StaticNoise(_Noise):
    """Noise with m = h_m d_mean and s = h_s d_std, from the distances measured once on the validation set.

    It costs one retrieval per hypothesis, where plain kNN-MT shares one among equal prefixes (Nishida et al., 2024).
    """

    name = "static"
    d_mean: Magnitude | None = setting(
        None, "Static noise takes this as the mean distance. By default it is measured on the validation split."
    )
    d_std: Magnitude | None = setting(
        None, "Static noise takes this as the distances' standard deviation. By default it is measured likewise."
    )

    @property
    def needs_calibration(self) -> bool:
        return self.d_mean is None or self.d_std is None

    def neighbours(self, retrieve: Retrieve, queries: Tensor, k: int, slots: Slots) -> Neighbours:
        assert self.d_mean is not None and self.d_std is not None, "static noise must be calibrated first"
        return retrieve(self.noised(queries, self.d_mean, self.d_std, slots), k)

    def calibrated(self, retrieve: Retrieve, queries: Tensor, k: int) -> Self:
        count, total, squares = 0, 0.0, 0.0
        for batch in queries.split(1024):
            neighbours = retrieve(batch, k)
            distances = self.measured(neighbours).double()
            count += int(neighbours.found.sum())
            total += float(distances.sum())
            squares += float(distances.square().sum())
        mean = total / max(count, 1)
        return self.model_copy(update={"d_mean": mean, "d_std": math.sqrt(max(squares / max(count, 1) - mean**2, 0))})


class AdaptiveNoise(_Noise):
    """Noise with m = h_m d_max and s = h_s d_std, over this query's own k distances.

    It costs a plain retrieval to find those distances, and then one per hypothesis (Nishida et al., 2024).
    """

    name = "adaptive"

    def neighbours(self, retrieve: Retrieve, queries: Tensor, k: int, slots: Slots) -> Neighbours:
        plain = retrieve(queries, k).rows(slots.rows)
        distances = self.measured(plain)  # [slots, k]
        shares = plain.found / plain.found.sum(1, keepdim=True).clamp(min=1)
        d_mean = (shares * distances).sum(1, keepdim=True)
        d_std = (shares * (distances - d_mean).square()).sum(1, keepdim=True).sqrt()
        return retrieve(self.noised(queries, distances.amax(1, keepdim=True), d_std, slots), k)
