"""The base class of metrics, and what metrics and rerankers may ask of the run."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar, Literal, NamedTuple

import numpy as np

from pipeline.nbest import NBestList
from pipeline.reuse import reuse
from pipeline.scoring.metrics import per_sentence
from pipeline.settings.base import Declared
from pipeline.settings.components import Component

if TYPE_CHECKING:
    import torch

Scores = dict[str, float | None]
Item = tuple[str, ...]
ItemScorer = Callable[..., list[float]]


class Column(NamedTuple):
    """How a metric's key is shown in tables."""

    heading: str
    digits: int = 2
    meaning: str = ""
    best: Literal["highest", "lowest"] | None = None
    """Which value a table sets in bold."""


class Scorer(Component):
    """What metrics and rerankers share: each says what it needs."""

    affects = "scores"
    has_model: ClassVar[bool] = False
    """Whether it defines `load`. The model is then checked before generation starts, and its job gets a GPU."""
    needs_sources: ClassVar[bool] = False
    needs_translation_model: ClassVar[bool] = False
    needs_datastore: ClassVar[bool] = False
    uses_judge: ClassVar[bool] = False
    """Whether it asks `Context.judge`, whose model then stands for its own."""

    def load(self, context: Context) -> ItemScorer:
        """A function from a list of items to their scores, for `Context.model_scores`."""
        raise NotImplementedError

    def _determinants(self, context: Context) -> Iterator[Declared]:
        """What its model's scores depend on, as it runs in this context."""
        return self.described()

    def _place_in_memory(self) -> object:
        """A model gives way to the next one that is loaded in its place."""
        return type(self).load


class Metric(Scorer):
    """Turns one system's lists into numbers."""

    conf_group = "metric"
    columns: ClassVar[dict[str, Column]] = {}

    def measure(self, lists: Sequence[NBestList], context: Context) -> Scores:
        """Values by key, for `metrics.json`, MLflow and the report. None stands for an undefined one.

        A value that `per_sentence` has made also gets intervals and paired tests.
        """
        raise NotImplementedError

    def _signature(self, context: Context) -> str | None:
        """What a paper must state for its values to be comparable. By default, the models that it names."""
        scorers = context.judge.parts if self.uses_judge else [self]
        return ", ".join(path for scorer in scorers for entry in scorer.described() for path in entry.paths) or None


@dataclass
class Context:
    """What surrounds the lists that are being scored. A run's own subclass adds the cache and the model."""

    language: str
    get_device: Callable[[], torch.device]
    batch_tokens: int
    references: Sequence[Sequence[str]] = ()
    """One list of sentences per reference."""
    baseline: Sequence[NBestList] | None = None
    size: int | None = None
    """N, which a filtered list may fall short of."""
    source_language: str = ""
    """Empty if it is not known. `language` is the target's."""
    judge: Any = None
    """The run's `Judge`."""

    @property
    def device(self) -> torch.device:
        """Where models go. Asking imports torch."""
        return self.get_device()

    @property
    def is_on_gpu(self) -> bool:
        """Whether `device` is one."""
        return self.device.type == "cuda"

    def model_of(self, scorer: Scorer) -> ItemScorer:
        """The scorer's model, loaded once for all the jobs of a process."""
        identity = (self._model_identity(scorer), self.source_language, self.language, self.device)
        return reuse(scorer._place_in_memory(), identity, lambda: scorer.load(self))

    def model_scores(self, scorer: Scorer, groups: Sequence[Sequence[Item]], **shared: Any) -> list[np.ndarray]:
        """The scores of each group's items under the scorer's model, which also gets `shared` as keywords."""
        # By the first text: equal lengths need no padding, and the items of one source share their encodings.
        items = sorted({item for group in groups for item in group}, key=lambda item: (len(item[0]), item))
        scores = self._score_items(scorer, items, shared)
        return [np.array([scores[item] for item in group]) for group in groups]

    def knn_mt_scores(self, lists: Sequence[NBestList]) -> list[list[float]]:
        """Each candidate's unperturbed score. It takes `needs_translation_model` and `needs_datastore`."""
        raise NotImplementedError

    def reference_log_probs(self) -> list[list[float]]:
        """The first two references' log-probabilities per token. It takes `needs_translation_model`."""
        raise NotImplementedError

    def _model_identity(self, scorer: Scorer) -> Any:
        return scorer.model_dump()

    def _score_items(self, scorer: Scorer, items: list[Item], shared: dict[str, Any]) -> dict[Item, float]:
        return dict(zip(items, self.model_of(scorer)(items, **shared), strict=True))


def reference_suffix(number: int) -> str:
    """What the keys for the second and later references end in."""
    return f"_ref{number + 1}" if number else ""


def mean_over_lists(per_list: list[np.ndarray], statistic: Callable[[np.ndarray], float]) -> float | None:
    """The mean of a statistic of each list's scores. NaN, the score of an empty text, is left out."""
    defined = (values[~np.isnan(values)] for values in per_list)
    return per_sentence([statistic(values) if len(values) else None for values in defined])


def first_and_best(name: str, reference: int, per_list: list[np.ndarray]) -> Scores:
    """`NAME_at_1` and `NAME_at_n`: the mean score of rank 1, and of each list's best candidate."""
    statistics: dict[str, Callable[..., float]] = {"1": lambda values: values[0], "n": np.max}
    return {
        f"{name}_at_{at}{reference_suffix(reference)}": mean_over_lists(per_list, f) for at, f in statistics.items()
    }
