"""Stage `score`: running the metrics and rerankers, and warning of misleading scores."""

import copy
import logging
import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from pipeline.config.schema import POOL, Settings
from pipeline.errors import InputError
from pipeline.files.paths import user_path
from pipeline.languages import unspaced_language
from pipeline.nbest import NBestList
from pipeline.runs.cache import digest
from pipeline.runs.generate import Generation
from pipeline.runs.score_cache import CachedContext
from pipeline.scoring.base import NeuralScorer, Scores, ScoringComponent
from pipeline.scoring.bleu import may_lack_orders, signature
from pipeline.scoring.metrics import Measured, Metric
from pipeline.scoring.surface import Surface, deq
from pipeline.translation.problems import length_warnings

log = logging.getLogger(__name__)

Picks = dict[str, list[int]]
"""By reranker, the place in each list of the candidate that it puts first."""


@dataclass
class Result:
    """One system's lists and their scores."""

    name: str
    lists: list[NBestList]
    generation: Generation | None = None
    """What made them, unless they were reranked or came from a file."""
    scores: Scores = field(default_factory=dict)
    signatures: dict[str, str] = field(default_factory=dict)
    """By key, what a paper must state of its metric."""


class Scoring(CachedContext):
    """The context that a run gives its metrics and rerankers."""

    generation: Generation | None = None
    caches_figures = True
    """Whether the figures of metrics without a model are cached. Models' scores always are."""

    def load_models(self) -> None:
        """So that a model that cannot be loaded stops the run before generation."""
        for scorer in self.workspace.settings.with_models:
            self.model_of(scorer)

    def reranked(self, result: Result) -> dict[str, Result]:
        """A result for the pools, if they were kept, and then one for each of the run's rerankers."""
        found, context = {}, self._for(result)
        if any(nbest.pool for nbest in result.lists):
            found[POOL] = [NBestList(nbest.source, list(nbest.pool)) for nbest in result.lists]
        for name, reranker in self.workspace.settings.reranker.items():
            found[name] = reranker.rerank(result.lists, context)
        return {name: Result(f"{result.name} + {name}", lists) for name, lists in found.items()}

    def picks_by_size(self, result: Result) -> dict[int, Picks]:
        """For each of `metrics.sizes`, what the rerankers would put first if the lists ended there."""
        settings, context = self.workspace.settings, self._for(result)
        whole = [nbest.without_fuzzy() for nbest in result.lists]
        longest = max(self.size or 1, *(len(nbest.candidates) for nbest in whole))
        found: dict[int, Picks] = {}
        for size in sorted({min(size, longest) for size in settings.metrics.sizes}):
            lists, found[size] = [replace(nbest, candidates=nbest.candidates[:size]) for nbest in whole], {}
            for name, reranker in settings.reranker.items():
                reranked = zip(lists, reranker.rerank(lists, context), strict=True)
                found[size][name] = [before.texts.index(after.texts[0]) for before, after in reranked]
        return found

    def score(self, results: Sequence[Result], baselines: dict[str, list[NBestList]]) -> None:
        """Fill in each result's scores. `baselines` may hold the lists of `baseline` and `knn`."""
        self.baseline = [nbest.without_fuzzy() for nbest in baselines.get("baseline", ())] or None
        self._warn_of_slow_precision()
        knn_mt = self.measure(Surface(), baselines["knn"]) if "knn" in baselines else None
        for result in results:
            scores = self.measure(Surface(), result.lists)
            if knn_mt:  # between lists and the same lists reranked, DP and RefBLEU differ only by noise
                scores |= deq(scores, {} if _same_candidates(result.lists, baselines["knn"]) else knn_mt)
            scores |= {"tokens_per_second": result.generation.tokens_per_second()} if result.generation else {}
            for name, metric in self.workspace.settings.metric.items():
                if result.generation or not metric.needs_translation_model:
                    found = self._for(result).measure(metric, result.lists)
                    if taken := found.keys() & scores.keys():
                        raise InputError(f"metric.{name} gives {min(taken)}, as another metric does. Rename that key.")
                    scores |= found
                    result.signatures |= dict.fromkeys(found, stated) if (stated := self._signature_of(metric)) else {}
            result.scores = scores

    def measure(self, metric: Metric, lists: Sequence[NBestList]) -> Scores:
        """One metric's values, without fuzzy matches. Those that need a model are cached item by item."""
        lists = [nbest.without_fuzzy() for nbest in lists]

        def compute() -> Scores:
            return {key: _checked(key, value, len(lists)) for key, value in metric.measure(lists, self).items()}

        def as_data() -> dict[str, Any]:
            return {key: value.as_data() if isinstance(value, Measured) else value for key, value in compute().items()}

        if metric.has_model or metric.needs_translation_model or metric.uses_judge or not self.caches_figures:
            return compute()
        texts = [
            [(nbest.source, [(c.text, c.score) for c in nbest.candidates]) for nbest in system_lists]
            for system_lists in (lists, self.baseline or ())
        ]
        inputs = [self._identity(metric), digest([texts, self.references]), signature(self.language), self.size]
        stored = self.workspace.measure(f"{metric.name} metrics", inputs, as_data).value()
        return {key: Measured.of(**value) if isinstance(value, dict) else value for key, value in stored.items()}

    def knn_mt_scores(self, lists: Sequence[NBestList]) -> list[list[float]]:
        assert self.generation, "this scorer must set needs_translation_model"
        unperturbed = self.generation.method.unperturbed_knn()
        return Generation(self.workspace, unperturbed, self.generation.sentences).unperturbed_scores(lists)

    def reference_log_probs(self) -> list[list[float]]:
        assert self.generation, "this scorer must set needs_translation_model"
        return self.generation.reference_log_probs()

    def _warn_of_slow_precision(self) -> None:
        for scorer in self.workspace.settings.with_models:
            if isinstance(scorer, NeuralScorer) and scorer.precision not in ("auto", scorer.precision_in(self)):
                log.warning("This CPU has no quick %s arithmetic, so %s uses float32.", scorer.precision, scorer.name)

    def _signature_of(self, metric: Metric) -> str | None:
        if not isinstance(metric, NeuralScorer):
            return metric.signature(self)
        return f"{metric.signature(self)}, {metric.precision_in(self)}"

    def _for(self, result: Result) -> "Scoring":
        context = copy.copy(self)
        context.generation = result.generation
        return context


def _same_candidates(ours: Sequence[NBestList], theirs: Sequence[NBestList]) -> bool:
    return all(sorted(one.texts) == sorted(other.texts) for one, other in zip(ours, theirs, strict=True))


def _checked(key: str, value: float | None, lists: int) -> float | None:
    if isinstance(value, Measured) and len(value.statistics) != lists:
        raise InputError(
            f"the metric {key} gave per_sentence {len(value.statistics)} values for {lists} lists. "
            "Give one for each list, and None for a list that has none."
        )
    if value is None or not math.isfinite(value):
        return None
    return value if isinstance(value, Measured) else float(value)


_TOO_SHORT = (
    "Every list has candidates of fewer than four words. Where the texts that BLEU or DP compares have no 4-gram, "
    "it uses the n-gram orders that exist (sacrebleu's eff:yes)."
)


def score_warnings(settings: Settings, lists: Sequence[NBestList], references: Sequence[Sequence[str]]) -> list[str]:
    """What a reader of these lists' scores must know."""
    warnings = length_warnings(lists, *references[:1])
    if settings.stage.scores:
        language = settings.domain.languages[1]
        if (seeming := unspaced_language("\n".join(references[0]))) and language not in ("zh", "ja"):
            warnings.append(
                f"The references look like {seeming}, which BLEU's tokeniser for {language or 'other languages'} does "
                f"not split into words. Set domain.target_lang={seeming}."
            )
        warnings += [_TOO_SHORT] * may_lack_orders([nbest.texts for nbest in lists], language)
        warnings += _self_measuring(settings)
    return warnings


def _self_measuring(settings: Settings) -> list[str]:
    """A model that has chosen the candidates, as the judge or a reranker, cannot say fairly how good they are."""
    judge = settings.method.judge

    def models_of(scorer: ScoringComponent) -> set[object]:
        models: set[object] = set()
        for part in judge.parts if scorer is judge or scorer.uses_judge else [scorer]:
            paths = [path for entry in part.described() for path in entry.paths]
            models.update([user_path(path).resolve() for path in paths] or [part.model_kind] * part.has_model)
        return models

    choosers: dict[str, ScoringComponent] = {f"judge={judge.name}": judge} if settings.selects_by_judge else {}
    choosers |= {f"rerank={name}": reranker for name, reranker in settings.reranker.items()}
    return [
        f"{chooser} chose candidates with the model that metric {name} measures them with, so that figure flatters "
        "them. Measure with another model, or rate the lists (stage=rate)."
        for chooser, scorer in choosers.items()
        for name, metric in settings.metric.items()
        if models_of(scorer) & models_of(metric)
    ]
