"""A model that has chosen the candidates cannot also say fairly how good they are."""

from pipeline.files.paths import user_path
from pipeline.metrics.base import Scorer
from pipeline.stages.settings import Settings


def self_measuring_warnings(settings: Settings) -> list[str]:
    """A warning for each metric that shares a model with the judge in selection, or with a reranker."""
    judge = settings.method.judge

    def models_of(scorer: Scorer) -> set[object]:
        models: set[object] = set()
        for part in judge.parts if scorer is judge or scorer.uses_judge else [scorer]:
            paths = [entry.value for entry in part.described() if entry.location and entry.value]
            models.update([user_path(path).resolve() for path in paths] or [type(part)])
        return models

    choosers: dict[str, Scorer] = {f"judge={judge.name}": judge} if settings.selects_by_judge else {}
    choosers |= {f"rerank={name}": reranker for name, reranker in settings.reranker.items()}
    return [
        f"{chooser} chose candidates with the model that metric {name} measures them with, so that figure flatters "
        "them. Measure with another model, or rate the lists (stage=rate)."
        for chooser, scorer in choosers.items()
        for name, metric in settings.metric.items()
        if settings.stage.scores and models_of(scorer) & models_of(metric)
    ]
