"""Runs arranged for comparison: by test set, then by setting, with seeds together."""

import statistics
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pipeline.metrics.surface import Scores, deq
from pipeline.reporting.records import NBEST, RunRecord, rerank_file, short_key


@dataclass(frozen=True)
class System:
    """One row of a table: a method at one setting, run with one seed or several."""

    label: str
    varied: dict[str, Any]
    """The parameters that set it apart from other rows of its method."""
    records: list[RunRecord]
    reranker: str | None = None

    @property
    def method(self) -> str:
        return self.records[0].method

    @property
    def nbest_files(self) -> list[Path]:
        return [record.folder / (rerank_file(self.reranker) if self.reranker else NBEST) for record in self.records]

    def values(self, key: str) -> list[float]:
        rows = [record.reranked[self.reranker] if self.reranker else record.metrics for record in self.records]
        return [value for row in rows if (value := row.get(key)) is not None]

    @property
    def means(self) -> Scores:
        keys = dict.fromkeys(key for record in self.records for key in record.metrics)
        return {key: statistics.fmean(values) if (values := self.values(key)) else None for key in keys}

    @property
    def spreads(self) -> Scores:
        return {key: statistics.stdev(values) for key in self.means if len(values := self.values(key)) > 1}


@dataclass(frozen=True)
class Comparison:
    """The systems that translated one test set."""

    name: str
    systems: list[System]

    @property
    def first(self) -> RunRecord:
        return self.systems[0].records[0]


def compare(records: Sequence[RunRecord]) -> list[Comparison]:
    by_test_set: dict[tuple[str, str, str, str | None], list[RunRecord]] = {}
    for record in records:
        if record.metrics:
            domain = record.config["domain"]["name"]
            by_test_set.setdefault((record.experiment, domain, record.split, record.test_set), []).append(record)
    comparisons: list[Comparison] = []
    for (experiment, domain, split, test_set), group in by_test_set.items():
        name = f"{experiment} {split}" if domain == experiment else f"{experiment} {domain} {split}"
        if any(other.name == name for other in comparisons):
            name += f" {str(test_set)[:6]}"
        comparisons.append(Comparison(name, _systems(group)))
    return comparisons


def _systems(records: list[RunRecord]) -> list[System]:
    # A later run replaces an earlier one with the same parameters.
    by_setting: dict[tuple[str, str], dict[Any, RunRecord]] = {}
    for record in records:
        by_setting.setdefault((record.method, repr(sorted(_setting(record).items()))), {})[
            record.parameters.get("seed")
        ] = record
    groups = sorted((list(seeds.values()) for seeds in by_setting.values()), key=_launch_order)
    systems = []
    for group in groups:
        method, setting = group[0].method, _setting(group[0])
        siblings = [_setting(other[0]) for other in groups if other[0].method == method]
        varied = {key: value for key, value in setting.items() if any(other.get(key) != value for other in siblings)}
        label = " ".join([method, *(f"{short_key(key)}={_brief(value)}" for key, value in varied.items())])
        systems.append(System(label, varied, group))
        for reranker in dict.fromkeys(name for record in group for name in record.reranked):
            having = [record for record in group if reranker in record.reranked]
            systems.append(System(f"{label} + {reranker}", varied, having, reranker))
    return systems


def _setting(record: RunRecord) -> dict[str, Any]:
    setting = {key: value for key, value in record.parameters.items() if key != "seed"}
    if setting.get("search.groups") == setting.get("search.beam"):  # the default says nothing new
        setting.pop("search.groups", None)
    return setting


def _launch_order(group: list[RunRecord]) -> int:
    return min(record.config["task"]["number"] for record in group)


def _brief(value: Any) -> str:
    return f"{value:g}" if isinstance(value, float) else str(value)


def average(comparisons: Sequence[Comparison]) -> dict[str, Scores]:
    """The rows that every test set has. DEQ comes from the averaged DP and RefBLEU, as in the paper."""
    tables = [{system.label: system.means for system in comparison.systems} for comparison in comparisons]
    averaged: dict[str, Scores] = {}
    for label in (label for label in tables[0] if all(label in table for table in tables)):
        columns = {key: [table[label].get(key) for table in tables] for key in tables[0][label]}
        averaged[label] = {
            key: None if None in values else statistics.fmean(values)  # type: ignore[arg-type]
            for key, values in columns.items()
        }
    knn_mt = averaged.get("knn", {})
    return {label: scores | deq(scores, knn_mt) for label, scores in averaged.items()}
