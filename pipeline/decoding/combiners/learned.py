"""Combiners with a small network that is fitted on validation pairs. Reading their settings loads no torch."""

from __future__ import annotations

import functools
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

from pipeline.decoding.combiners.base import Combiner
from pipeline.errors import InputError
from pipeline.settings.base import Count, UserPath, setting
from pipeline.settings.fitted_weights import FittedWeights

if TYPE_CHECKING:
    from torch import Tensor

    from pipeline.decoding.combiners.base import DecodingStep
    from pipeline.decoding.combiners.network import Design


class _Learned(Combiner):
    hidden: Count = setting(32, "A learned combiner's network has one hidden layer of this width.", most=4096)
    weights: UserPath | None = setting(
        None,
        "A learned combiner takes its weights from this file of an earlier run, and is not fitted again.",
        location=True,
    )

    @property
    def design(self) -> Design:
        """What the network reads, and what its outputs mean."""
        raise NotImplementedError

    @property
    def needs_calibration(self) -> bool:
        return self.weights is None and self.fitted_weights is None

    def fitted(self, validation: Any) -> Self:
        from pipeline.decoding.combiners.network import fit

        return self.with_weights(fit(self.design, validation.steps(), self.hidden))

    def combine(self, step: DecodingStep) -> tuple[Tensor, Tensor]:
        from pipeline.decoding.combiners.network import log_shares

        inputs = self.design.inputs(step)
        weights = self._weights().on(inputs.features.device)
        if len(weights["mean"]) != inputs.features.shape[-1]:
            raise InputError(f"combiner.weights={self.weights} was fitted with another knn.k. Set the same.")
        of_neighbours = log_shares(self.design, weights, inputs)[:, 1:]
        return of_neighbours.exp().sum(1, keepdim=True).clamp(max=1), of_neighbours

    def _check_test_set(self, sources: Sequence[str]) -> None:
        if self.weights and (seen := self._weights().count_seen(sources)):
            raise InputError(
                f"combiner.weights={self.weights} was fitted on {seen} of the {len(sources)} sentences to score. "
                "Leave it out, and each sentence gets a combiner that has not seen it."
            )

    def _weights(self) -> FittedWeights:
        if self.weights is None:
            assert self.fitted_weights, "a learned combiner must be fitted first"
            return self.fitted_weights
        if not self.weights.is_file():
            raise InputError(f"combiner.weights={self.weights} is not a file. Name a run's combiner.safetensors.")
        return _read(self.weights, self.weights.stat().st_mtime_ns, self._weights_mark)


@functools.lru_cache(8)
def _read(path: Path, modified: int, made_by: str) -> FittedWeights:
    return FittedWeights.read(path, made_by)


class MetaK(_Learned):
    """Adaptive kNN-MT (Zheng et al., 2021): a network decides how many neighbours to trust, none included.

    It costs next to nothing at each step.
    """

    name = "meta_k"
    replaces = ("knn.weight", "weighting")

    @property
    def design(self) -> Design:
        from pipeline.decoding.combiners.designs import MetaKDesign

        return MetaKDesign()


class Gate(_Learned):
    """A network gives each neighbour a score s, and p(y) is in proportion to p_model(y) + the sum of y's exp(s).

    It costs a pass of the model over each pair that has a neighbour, which subset retrieval makes anyway.
    """

    name = "gate"
    replaces = ("knn.weight", "knn.temperature", "weighting")

    @property
    def design(self) -> Design:
        from pipeline.decoding.combiners.designs import GateDesign

        return GateDesign()
