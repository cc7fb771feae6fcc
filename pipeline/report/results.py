"""Runs arranged for comparison: by test set, then by setting, with seeds together."""

import itertools
import statistics
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any

from pipeline.config.schema import POOL
from pipeline.files.nbest_file import read_lists
from pipeline.report.matching import (
    ROLES,
    Bases,
    brief,
    differences,
    merged_description,
    role_of,
    same_system,
    with_companions,
)
from pipeline.report.migrations import with_current_metrics
from pipeline.runs.description import flattened
from pipeline.runs.digests import digest
from pipeline.runs.records import RunRecord, rerank_file, short_key
from pipeline.runs.run_files import read_references
from pipeline.scoring.base import Scores
from pipeline.scoring.surface import deq
from pipeline.settings.inputs import SCORED


@dataclass(frozen=True)
class SystemRow:
    """One row of a table: a method at one setting, run with one seed or several."""

    label: str
    varied: dict[str, Any]
    """The parameters that set it apart from other rows."""
    records: list[RunRecord]
    reranker: str | None = None
    repeats: Sequence[RunRecord] = ()
    """All its runs in their order, also those that a later one has replaced."""
    bases: dict[str, str] = field(default_factory=dict)
    """By the key of a derived column, the label of the row that it is measured against."""
    derived: Scores = field(default_factory=dict)
    """The values that come from those rows, and replace the runs' own."""

    @property
    def method(self) -> str:
        """The name of its preset."""
        return self.records[0].method

    @property
    def model(self) -> str | None:
        """What tells its translation model from the other rows', if they have several."""
        if not any(key.startswith("model.") for key in self.varied):
            return None
        parameters = self.records[0].parameters
        return parameters.get("model._contents") or parameters.get("model.path")

    @property
    def is_companion(self) -> bool:
        """Whether it was run only as another method's base."""
        return self.records[0].is_companion

    @property
    def checks_numbers(self) -> bool:
        """Whether it chose its candidates by the rules that `wrong_numbers` measures them with."""
        used = self.records[0].parameters
        is_filtered = used.get("filter.enabled") and used.get("filter.literals")
        return bool(used.get("check.quantities.enabled", is_filtered or used.get("keep_literals")))

    @property
    def uids(self) -> set[str]:
        """Those of its runs. A companion has none of its own."""
        return set() if self.is_companion else {record.uid for record in self.repeats}

    @property
    def nbest_files(self) -> list[Path]:
        """Its lists, a file for each seed."""
        return [
            record.folder / (rerank_file(self.reranker) if self.reranker else record.lists) for record in self.records
        ]

    def scores_of(self, record: RunRecord) -> Scores:
        """What one of its runs measured."""
        return record.reranked[self.reranker] if self.reranker else record.metrics

    def values(self, key: str) -> list[float]:
        """A metric's value for each seed that has one."""
        rows = [self.derived] if key in self.derived else map(self.scores_of, self.records)
        return [value for row in rows if (value := row.get(key)) is not None]

    @cached_property
    def means(self) -> Scores:
        """Each metric's mean over the seeds."""
        keys = dict.fromkeys([*(key for record in self.records for key in record.metrics), *self.derived])
        return {key: statistics.fmean(values) if (values := self.values(key)) else None for key in keys}

    @property
    def spreads(self) -> Scores:
        """Standard deviations over seeds, where there are several."""
        return {key: statistics.stdev(values) for key in self.means if len(values := self.values(key)) > 1}


@dataclass(frozen=True)
class Comparison:
    """The systems that translated one test set."""

    name: str
    systems: list[SystemRow]
    parts: Sequence["Comparison"] = ()
    """The test sets, if it is the mean of several."""

    @property
    def first(self) -> RunRecord:
        """A run that stands for the test set."""
        return min((system.records[0] for system in self.systems), key=lambda record: record.experiment == SCORED)

    @property
    def records(self) -> list[RunRecord]:
        """The runs of all rows."""
        return [record for part in self.parts or [self] for system in part.systems for record in system.records]

    @property
    def by_model(self) -> list[list[SystemRow]]:
        """The rows of each translation model."""
        return [list(rows) for _, rows in itertools.groupby(self.systems, lambda system: system.model)]


def compare(records: Sequence[RunRecord]) -> list[Comparison]:
    """The scored runs by test set. `records` must be in the order in which they started."""
    by_test_set: dict[tuple[str, str, str, str | None], list[RunRecord]] = {}
    scored = [with_current_metrics(record) for record in records if record.metrics]
    for record in scored:
        host = _host(record, scored)
        by_test_set.setdefault((host.experiment, host.domain, host.split, host.test_set), []).append(record)
    comparisons: list[Comparison] = []
    for (experiment, domain, split, test_set), group in by_test_set.items():
        name = f"{experiment} {split}" if domain == experiment else f"{experiment} {domain} {split}"
        if any(other.name == name for other in comparisons):
            name += f" {str(test_set)[:6]}"
        comparisons.append(Comparison(name, _with_bases(_systems(with_companions(group)))))
    return comparisons


def _host(record: RunRecord, records: Sequence[RunRecord]) -> RunRecord:
    """Lists that were scored under no name of their own join any run that has their references."""
    if record.experiment != SCORED:
        return record
    references = read_references(record)
    others = {other.test_set: other for other in reversed(records) if other.experiment != SCORED}
    return next((other for other in others.values() if read_references(other) == references), record)


def compare_lists(records: Sequence[RunRecord]) -> list[Comparison]:
    """The runs by their sources alone, whether they were scored or not. Lists without sources are left out."""
    by_sources: dict[tuple[str, ...], list[RunRecord]] = {}
    for record in records:
        sources = tuple(nbest.source for nbest in read_lists(record.folder / record.lists))
        if any(sources):
            by_sources.setdefault(sources, []).append(record)
    comparisons: list[Comparison] = []
    for sources, group in by_sources.items():
        name = f"{group[0].domain} {group[0].split}"
        if any(other.name == name for other in comparisons):
            name += f" {digest(sources)[:6]}"
        comparisons.append(Comparison(name, _systems(group)))
    return comparisons


def _systems(records: list[RunRecord]) -> list[SystemRow]:
    groups: list[list[RunRecord]] = []
    for record in records:
        group = next((group for group in groups if all(same_system(record, other) for other in group)), None)
        groups.append([record]) if group is None else group.append(record)
    described = [merged_description(group) for group in groups]
    labelled = []
    for group, description in zip(groups, described, strict=True):
        keys = {key.replace("._source", ".name") for key in description.get("lists", {}) if key.endswith("._source")}
        keys |= (
            {"index.name"} if "index._source" in description.get("datastore", {}) else set()
        )  # a user's class always shows
        keys |= {"judge.name", "judge.path"} & description.get("lists", {}).keys()  # as does a judge that chooses
        for others, other in zip(groups, described, strict=True):
            if others[0].is_companion and not group[0].is_companion and role_of(others[0]) == role_of(group[0]):
                continue  # a user's plain `knn` keeps its name beside another method's base
            steps = description.keys() & other.keys() - ({"lists"} if others[0].method != group[0].method else set())
            keys.update(key for step in steps for key in differences(description[step], other[step]))
        varied = {key: value for key, value in flattened(description).items() if key in keys}
        words = (f"{short_key(key)}={brief(key, value)}" for key, value in varied.items())
        labelled.append((" ".join([group[0].method, *words]), varied, group))

    systems = []
    for place, (label, varied, group) in enumerate(labelled):
        if later := sum(label == other for other, _, _ in labelled[place + 1 :]):  # as when one has no fingerprints
            label += f" (earlier run {later})"
        systems.append(SystemRow(label, varied, _latest_by_seed(group), repeats=group))
        for reranker in dict.fromkeys(name for record in group for name in record.reranked):
            having = [record for record in group if reranker in record.reranked]
            systems.append(SystemRow(f"{label} + {reranker}", varied, _latest_by_seed(having), reranker, having))
    return _in_order(systems)


def _in_order(systems: list[SystemRow]) -> list[SystemRow]:
    """By model, and then as the jobs were numbered. Companions come first."""

    def number(system: SystemRow) -> int:
        return -1 if system.is_companion else min(record.config["task"]["number"] for record in system.records)

    models = [system.model for system in sorted(systems, key=lambda system: (system.is_companion, number(system)))]
    return sorted(systems, key=lambda system: (models.index(system.model), number(system)))


def _with_bases(systems: list[SystemRow]) -> list[SystemRow]:
    """Name each row's bases, and take its DEQ from the rows' own figures."""
    rows = {id(system.records[0]): system for system in systems if system.reranker is None}
    candidates, completed = Bases([system.records[0] for system in rows.values()]), []
    for system in systems:
        found = {key: candidates.of(system.records[0], role) for key, role in ROLES.items()}
        bases = {key: rows[id(record)] for key, record in found.items() if record}
        base = bases.get("deq")
        derived = deq(system.means, {} if reorders(system, base) else base.means) if base else {}
        completed.append(replace(system, bases={key: row.label for key, row in bases.items()}, derived=derived))
    return completed


def reorders(system: SystemRow, base: SystemRow) -> bool:
    """Between lists and the same lists reranked, DP and RefBLEU differ only by noise."""
    return system.reranker != POOL and system.records[0].uid in base.uids


def _latest_by_seed(group: list[RunRecord]) -> list[RunRecord]:
    """A repeated run replaces the earlier one, and keeps the metrics that only that one measured."""
    latest: dict[Any, RunRecord] = {}
    for record in group:
        earlier = latest.get(seed := record.parameters.get("seed"), record)
        kept = {name: getattr(earlier, name) | getattr(record, name) for name in ("metrics", "columns", "signatures")}
        latest[seed] = replace(record, **kept)
    return list(latest.values())
