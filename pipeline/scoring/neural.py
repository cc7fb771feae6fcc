"""What the metrics that run an encoder share: its precision, and the arithmetic that it takes."""

import contextlib
import math
from collections.abc import Iterator
from typing import Any, ClassVar, Literal, NamedTuple

import numpy as np

from pipeline.errors import InputError
from pipeline.files.storage import read_json
from pipeline.models.huggingface.hub import huggingface_folder
from pipeline.scoring.base import Context, Item, ItemScorer, Scorer
from pipeline.settings.base import Declared, setting

FloatPrecision = Literal["float32", "bfloat16", "float16"]
SPECIAL_TOKENS = 2  # around each text


class Workload(NamedTuple):
    """About how much text there is to score."""

    target_tokens: np.ndarray  # [sentences]
    candidates: int
    """For each sentence."""


class EncoderSize(NamedTuple):
    """The weights that each token is multiplied by, and those of the output layer."""

    layers: int
    output: int = 0


BERT_BASE, BERT_LARGE = EncoderSize(85_000_000, 92_000_000), EncoderSize(302_000_000)


class NeuralScorer(Scorer):
    """A metric or reranker that reads texts with a Transformer encoder."""

    has_model = True
    gpu_precision: ClassVar[FloatPrecision] = "float32"
    """What `auto` means on a GPU."""
    usual_size: ClassVar[EncoderSize] = BERT_BASE
    """That of its default model, for when the model is not here yet."""

    precision: Literal["auto", FloatPrecision] = setting(
        "auto",
        "Neural metrics multiply in `float32`, `bfloat16` or `float16`. `auto` is float32, but for PLL on a GPU.",
    )

    def precision_in(self, context: Context) -> FloatPrecision:
        """The precision that its products really have on the run's device."""
        if self.precision == "auto":
            return self.gpu_precision if context.is_on_gpu else "float32"
        if self.precision == "float32" or context.is_on_gpu:
            return self.precision
        from pipeline.hardware.linear import cpu_is_quick_in

        return self.precision if cpu_is_quick_in(self.precision) else "float32"

    def in_precision(self, score: ItemScorer, network: Any, context: Context) -> ItemScorer:
        """`score`, with its network's products in our precision. An overflow stops the run, as a mean would skip it."""
        if (precision := self.precision_in(context)) == "float32":
            return score
        from pipeline.hardware.linear import use_fast_products

        use_fast_products(network, precision)

        def score_or_stop(items: list[Item], **shared: Any) -> list[float]:
            scores = score(items, **shared)
            if not all(map(math.isfinite, scores)):
                raise overflow(self.name, precision)
            return scores

        return score_or_stop

    def operations(self, workload: Workload) -> float:
        """The floating-point operations for one system's lists, if all candidates differ."""
        return 2.0 * self._size().layers * workload.candidates * (workload.target_tokens + SPECIAL_TOKENS).sum()

    def _size(self) -> EncoderSize:
        for entry in self.described():
            with contextlib.suppress(InputError, KeyError):
                if entry.location and isinstance(entry.value, str):
                    config = read_json(huggingface_folder(entry.value, entry.key, download=False) / "config.json")
                    width = config["hidden_size"]
                    layer = 4 * width**2 + 2 * width * config["intermediate_size"]
                    return EncoderSize(config["num_hidden_layers"] * layer, width * config["vocab_size"])
        return self.usual_size

    def _determinants(self, context: Context) -> Iterator[Declared]:
        precision = self.precision_in(context)
        for entry in self.described():
            if entry.key != "precision":
                yield entry
            elif precision != "float32":  # which earlier releases' cached scores have, and do not name
                yield entry._replace(value=precision)


def overflow(metric: str, precision: FloatPrecision) -> InputError:
    """The error for a score that is not finite."""
    cure = "Its model's weights may be damaged." if precision == "float32" else "Set metrics.precision=float32."
    return InputError(f"the metric {metric} gave a score that is not finite in {precision}. {cure}")
