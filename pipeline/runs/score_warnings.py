"""The known ways in which finished lists can get a misleading score."""

from collections.abc import Sequence

from pipeline.config.schema import Settings
from pipeline.files.paths import user_path
from pipeline.languages import unspaced_language
from pipeline.nbest import NBestList
from pipeline.scoring.base import Scorer
from pipeline.scoring.bleu import may_lack_orders
from pipeline.translation.problems import length_warnings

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

    def models_of(scorer: Scorer) -> set[object]:
        models: set[object] = set()
        for part in judge.parts if scorer is judge or scorer.uses_judge else [scorer]:
            paths = [path for entry in part.described() for path in entry.paths]
            models.update([user_path(path).resolve() for path in paths] or [type(part)])
        return models

    choosers: dict[str, Scorer] = {f"judge={judge.name}": judge} if settings.selects_by_judge else {}
    choosers |= {f"rerank={name}": reranker for name, reranker in settings.reranker.items()}
    return [
        f"{chooser} chose candidates with the model that metric {name} measures them with, so that figure flatters "
        "them. Measure with another model, or rate the lists (stage=rate)."
        for chooser, scorer in choosers.items()
        for name, metric in settings.metric.items()
        if models_of(scorer) & models_of(metric)
    ]
