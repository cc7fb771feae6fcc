"""Ways to disturb which neighbours a hypothesis gets. They use tensors without importing torch."""

from __future__ import annotations

import math
from decimal import Decimal
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Literal, Self

from pydantic import Field

from pipeline.settings.base import Magnitude, setting
from pipeline.settings.components import Component

if TYPE_CHECKING:
    from torch import Tensor

    from pipeline.datastore.retriever import Retrieve
    from pipeline.datastore.store import Neighbours
    from pipeline.decoding.batch import Slots


class Perturbation(Component):
    """Chooses each hypothesis's neighbours. The base class is plain kNN-MT: the k nearest (Khandelwal et al., 2021)."""

    conf_group = "perturbation"
    name = "none"
    draws_examples: ClassVar[bool] = False
    """Whether it changes the examples in the prompt, in which case it needs no neighbours."""

    def neighbours(self, retrieve: Retrieve, queries: Tensor, k: int, slots: Slots) -> Neighbours:
        """k neighbours for each slot. `queries` has a row per distinct prefix, and `slots.rows` picks each slot's."""
        return retrieve(queries, k).rows(slots.rows)

    def fitted(self, validation: Any) -> Self:
        return self.calibrated(validation.retrieve, validation.queries, validation.k)

    def calibrated(self, retrieve: Retrieve, queries: Tensor, k: int) -> Self:
        """A copy with fields measured on the validation set's queries. They must not depend on its magnitudes."""
        return self


class _Noise(Perturbation):
    """Retrieve with q + z in place of the query q, where z has a uniform direction and the norm |a|, a ~ N(m, s²)."""

    is_random = True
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


class Randomize(Perturbation):
    """Retrieve floor(h k) neighbours and keep k of them, uniformly without replacement (Nishida et al., 2024).

    It costs one wider retrieval per distinct prefix.
    """

    name = "randomize"
    is_random = True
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


class RandomPairs(Randomize):
    """Each hypothesis sees its own draw of the training pairs, one in h, and keeps it to its end.

    So it follows whole examples, where randomize swaps single words. It costs one wider retrieval per distinct prefix.
    """

    name = "random_pairs"

    def neighbours(self, retrieve: Retrieve, queries: Tensor, k: int, slots: Slots) -> Neighbours:
        pool = retrieve(queries, self.pool_size(k))
        pairs, pool = retrieve.pairs_of(pool)[slots.rows], pool.rows(slots.rows)
        unseen = slots.hashed_uniform(pairs) * self.h >= 1
        distances, ids = pool.distances.masked_fill_(unseen, math.inf), pool.ids.masked_fill_(unseen, -1)
        return pool._replace(distances=distances, ids=ids).columns(distances.topk(k, largest=False).indices)


class RandomExamples(Randomize):
    """Each hypothesis has its own prompt, whose examples are drawn from h times as many similar pairs.

    The first keeps the most similar. It costs reading N prompts for a sentence, and leaves the neighbours as they are.
    """

    name = "random_examples"
    draws_examples = True

    def neighbours(self, retrieve: Retrieve, queries: Tensor, k: int, slots: Slots) -> Neighbours:
        return Perturbation.neighbours(self, retrieve, queries, k, slots)
