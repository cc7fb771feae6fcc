"""Choosing a sweep's winners on the validation split."""

from collections.abc import Sequence

from pipeline.config.schema import parse_settings
from pipeline.config.sections import Sweep
from pipeline.config.tuned import Tuned
from pipeline.report.matching import lists_parameters
from pipeline.report.results import SystemRow, compare
from pipeline.runs.description import Parameters, is_fingerprint
from pipeline.runs.records import RunRecord
from pipeline.runs.sweep_record import Winner
from pipeline.settings.components import target_of

_KNN_KEYS = ("knn.k", "knn.weight", "knn.temperature")


def winner(systems: Sequence[SystemRow], sweep: Sweep) -> SystemRow:
    """The best by the sweep's rule."""

    def mean(system: SystemRow, key: str) -> float:
        return system.means[key] or 0.0

    if sweep.rule == "best_bleu_at_1":
        return max(systems, key=lambda system: mean(system, "bleu_at_1"))
    floor = max(mean(system, "bleu_at_n") for system in systems) - sweep.max_loss
    return max(
        (system for system in systems if mean(system, "bleu_at_n") >= floor), key=lambda system: mean(system, "dp")
    )


def rule_in_words(sweep: Sweep) -> str:
    """What `winner` does, for a reader of the report."""
    if sweep.rule == "best_bleu_at_1":
        return "the highest BLEU@1"
    return f"the highest DP among a method's settings whose BLEU@N is within {sweep.max_loss:g} of its best"


def add_winners(tuned: Tuned, records: Sequence[RunRecord], sweep: Sweep) -> list[Winner]:
    """Each method's winner, whose values are added to `tuned`. Those of plain kNN-MT hold for all methods."""
    comparisons = compare(records)
    if len(comparisons) != 1 or comparisons[0].first.split != "valid":
        return []
    rows = [system for system in comparisons[0].systems if system.reranker is None and not system.is_baseline_run]
    winners = []
    for name in dict.fromkeys(system.method for system in rows):
        systems = [system for system in rows if system.method == name]
        if len(systems) > 1:
            best = winner(systems, sweep)
            values, for_all = _chosen_values(best, systems)
            (tuned.shared if for_all else tuned.methods.setdefault(name, {})).update(values)
            runs = [record.uid for record in best.records]
            winners.append(Winner(best.label, name, rule_in_words(sweep), runs, values, best.means))
    return winners


def _chosen_values(best: SystemRow, rivals: Sequence[SystemRow]) -> tuple[Parameters, bool]:
    """The winner's swept settings and other hyperparameters, and whether it is plain kNN-MT."""
    record, settings = best.records[0], parse_settings(best.records[0].config)
    method, others = settings.method, [rival.records[0].parameters for rival in rivals]
    plain = method.plain_knn_mt()
    is_plain = all(getattr(method, key) == getattr(plain, key) for key in ("name", "search", "perturbation"))
    swept = (override.partition("=")[0].lstrip("+") for override in settings.task.varied)  # a few trials may agree
    held = (*method.magnitudes, *_KNN_KEYS * is_plain, *swept)
    parameters = lists_parameters(record.description)
    values = {
        key: value
        for key, value in parameters.items()
        if not is_fingerprint(key) and key != "seed" and (key in held or any(o.get(key, ...) != value for o in others))
    }
    for key, component in (("index", settings.index), *method.components.items()):
        if f"{key}._source" in parameters:  # a user's settings mean nothing without their class
            values[f"{key}.name"] = target_of(type(component))
    return values, is_plain
