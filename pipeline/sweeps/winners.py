"""Choosing a sweep's winners on the validation split, and adding them to a `tuned.yaml`."""

import dataclasses
import functools
from collections.abc import Collection, Iterator, Sequence
from typing import Any

import numpy as np

from pipeline.config.schema import Settings, parse_settings
from pipeline.config.sections import Sweep
from pipeline.config.tuned import DEFINING, Tuned, TunedMethod, TunedSystem, components_of, labels_of
from pipeline.files.paths import SHIPPED
from pipeline.report.matching import lists_parameters
from pipeline.report.results import Comparison, SystemRow, compare
from pipeline.report.tuned import KNN_KEYS
from pipeline.runs.description import Description, is_fingerprint
from pipeline.runs.evaluation import tuning_inputs
from pipeline.runs.race import chosen
from pipeline.runs.records import RunRecord
from pipeline.runs.run_files import read_references
from pipeline.runs.sweep_record import Winner
from pipeline.runs.workspace import Workspace
from pipeline.settings.base import flatten
from pipeline.settings.components import target_of
from pipeline.sweeps.space import is_of_method, is_of_system


def quality_key(sweep: Sweep) -> str:
    """The BLEU that the sweep's rule goes by."""
    return "bleu_at_1" if sweep.rule == "best_bleu_at_1" else "bleu_at_n"


def winner_among(rows: Sequence[SystemRow], sweep: Sweep) -> SystemRow:
    """The best by the sweep's rule."""
    dp, bleu = np.array([[row.means[key] or 0 for key in ("dp", quality_key(sweep))] for row in rows]).T
    return rows[int(chosen(sweep, dp, bleu))]


def rule_in_words(sweep: Sweep) -> str:
    """For a reader of the report."""
    if sweep.rule == "best_bleu_at_1":
        return "the highest BLEU@1"
    return f"the highest DP among a method's settings whose BLEU@N is within {sweep.max_loss:g} of its best"


def starting_values(settings: Settings) -> Tuned:
    """What a sweep adds its winners to. Of a shipped file, it takes only what its jobs use."""
    return Tuned.read(settings.tuned) if settings.tuned and settings.tuned.parent != SHIPPED / "demo" else Tuned()


def with_system(tuned: Tuned, config: dict[str, Any]) -> Tuned:
    """The file with an entry for this config's model and corpus, which gains the winners of the config's own file."""
    settings, labels = parse_settings(config), labels_of(flatten(config).get)
    system = TunedSystem(labels=labels, contents=tuning_inputs(Workspace(settings)))
    system = next((old for old in tuned.systems if (old.labels, old.contents) == (labels, system.contents)), system)

    given = Tuned.read(settings.tuned).systems if settings.tuned else ()
    # A run that has taken some winners has accepted their system.
    usable = (other for other in given if settings.task.winners or other.contents in ({}, system.contents))
    start = max(usable, key=lambda other: other.agreement(labels), default=TunedSystem())
    return tuned.with_system(functools.reduce(TunedSystem.with_winner, start.winners, system))


def with_winner(
    tuned: Tuned, config: dict[str, Any], swept: Collection[str], sentences: int, tuner: str
) -> tuple[Tuned, TunedMethod]:
    """The file with this config as a winner of its system, and that winner, which has its other hyperparameters too."""
    settings = parse_settings(config)
    method, system = settings.method, tuned.system_for(labels_of(flatten(config).get))
    parameters = lists_parameters(Description(Workspace(settings), fingerprints=False).parts())
    held = (*method.magnitudes, *KNN_KEYS * method.is_plain_knn_mt, *swept)
    values = {key: value for key, value in parameters.items() if key in held}
    if "index._source" in parameters:  # a user's settings mean nothing without their class
        values["index.name"] = target_of(type(settings.index))
    components = components_of(flatten(config).get)
    winner = TunedMethod.model_validate(
        {
            "method": method.name,
            "components": {group: name for group, name in components.items() if f"{group}.name" not in values},
            "shared": method.is_plain_knn_mt,
            "keys": [key for key in values if key in swept],
            "values": values,
            "sentences": sentences,
            "tuner": tuner,
            **system.names,
        }
    )
    return tuned.with_system(system.with_winner(winner)), winner


def add_winners(tuned: Tuned, records: Sequence[RunRecord], sweep: Sweep, tuner: str) -> tuple[Tuned, list[Winner]]:
    """The file with a winner for each corpus, model and method that the jobs have tried at several settings."""
    comparisons = [comparison for comparison in compare(records) if comparison.first.split == "valid"]
    sizes = {comparison.name: len(read_references(comparison.first)[0]) for comparison in comparisons}
    comparisons.sort(key=lambda comparison: sizes[comparison.name])  # so that more of the same sentences prevail
    contests = [(comparison.name, rivals) for comparison in comparisons for rivals in _rivals(comparison)]
    for _, rivals in contests:
        tuned = with_system(tuned, rivals[0].records[0].config)
    winners = []
    for name, rivals in contests:
        best = winner_among(rivals, sweep)
        tuned, winner = with_winner(tuned, best.records[0].config, _swept(best, rivals), sizes[name], tuner)
        label, runs = f"{name}: " * (len(sizes) > 1) + best.label, [record.uid for record in best.records]
        winners.append(Winner(label, best.method, rule_in_words(sweep), runs, winner.values, best.means))
    methods = [winner.method for winner in winners]  # which name their values in MLflow
    return tuned, [w if methods.count(w.method) == 1 else dataclasses.replace(w, method=w.label) for w in winners]


def _rivals(comparison: Comparison) -> Iterator[list[SystemRow]]:
    """The rows, by model and method."""
    groups: dict[str, list[SystemRow]] = {}
    for row in (row for row in comparison.systems if row.reranker is None and not row.is_baseline_run):
        value_of = flatten(row.records[0].config).get
        kind = [labels_of(value_of), row.method, [components_of(value_of).get(key) for key in DEFINING]]
        groups.setdefault(repr(kind), []).append(row)
    return (rows for rows in groups.values() if len(rows) > 1)


def _swept(best: SystemRow, rivals: Sequence[SystemRow]) -> list[str]:
    """The keys in which the rivals differ, or might have: a few trials may agree."""
    record, others = best.records[0], [rival.records[0].parameters for rival in rivals]
    varied = {override.partition("=")[0].lstrip("+") for override in record.config["task"]["varied"]}
    return [
        key
        for key, value in lists_parameters(record.description).items()
        if (key in varied or any(other.get(key, ...) != value for other in others))
        and not (is_fingerprint(key) or is_of_system(key) or is_of_method(key) or key == "seed")
    ]
