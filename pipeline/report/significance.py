"""Intervals, and paired tests of each row against its base."""

import functools
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from pipeline.config.schema import POOL, Settings
from pipeline.config.sections import Report
from pipeline.errors import InputError
from pipeline.report.bootstrap import Samples, holm, interval, p_value
from pipeline.report.columns import Columns, rounded
from pipeline.report.matching import distance
from pipeline.report.results import SystemRow
from pipeline.report.tables.table import Data, Table, against_whom
from pipeline.runs.description import Description, flattened, is_fingerprint
from pipeline.runs.records import short_key
from pipeline.runs.workspace import Workspace
from pipeline.scoring.base import Scores
from pipeline.scoring.metrics import Column

LEVEL = 0.05
_LEAST_CORRECTED_P = 0.025  # that the resamples must be able to give


def is_named(label: str, against: str) -> bool:
    """Whether a row's label has all the words of `report.against`."""
    return set(against.split()) <= set(label.split())


def refuse_absent_base(against: str, labels: Collection[str]) -> None:
    """Refuse a `report.against` that matches no row. The default may match none, as in a tuning sweep."""
    if against != Report().against and not any(is_named(label, against) for label in labels):
        raise InputError(f"report.against={against} matches no row. Choose from: {'; '.join(labels)}.")


def refuse_unknown_base(against: str, jobs: Sequence[Settings]) -> None:
    """Check `report.against` before a sweep starts, when its rows' methods and keys are known but not their labels."""
    words = {Report().against, "baseline", "+", POOL}
    for job in jobs:
        parameters = flattened(Description(Workspace(job), fingerprints=False).parts())
        words |= {job.score.nbest.stem if job.score.nbest else job.method.name, *job.reranker}
        words |= {f"{short_key(key)}=" for key in parameters}
    for word in against.split():
        if "".join(word.partition("=")[:2]) not in words and not is_fingerprint(word.partition("=")[0]):
            raise InputError(f"report.against={against}: no job has {word}. Name a method of this sweep.")


def bases_of_tests(systems: Sequence[SystemRow], against: str, chosen: Collection[str] = ()) -> dict[str, str]:
    """For each row, the row that it is tested against: the most similar one of its model that `against` names.

    Where that leaves nothing to test, it is the row that a sweep has `chosen`, or else the model's first.
    """
    if any(system.label == against for system in systems):
        return {system.label: against for system in systems if system.label != against}
    groups: dict[str | None, list[SystemRow]] = {}
    for system in systems:
        groups.setdefault(None if "model." in against else system.model, []).append(system)
    bases = {}
    for rows in groups.values():
        candidates = {base.label: base for base in _candidates(rows, against, chosen)}
        for row in (row for row in rows if row.label not in candidates):
            bases[row.label] = min(candidates.values(), key=functools.partial(_gap, row)).label
    return bases


def _candidates(rows: Sequence[SystemRow], against: str, chosen: Collection[str]) -> list[SystemRow]:
    named = [row for row in rows if row.reranker is None and is_named(row.label, against)]
    if against == "knn":  # which means plain kNN-MT, though `method=knn search=nucleus` has the word too
        named = [row for row in named if row.bases.get("deq") == row.label] or named
    labels = {row.label for row in named}
    if named and any(row.label not in labels for row in rows if row.reranker is None and not row.is_baseline_run):
        return named
    return [row for row in rows if row.label in chosen][:1] or (named or list(rows))[:1]


def _gap(row: SystemRow, base: SystemRow) -> int:
    return (base.method != row.method) + distance(row.records[0].parameters, base.records[0].parameters)


def resamples_for(settings: Report, sentences: int, comparisons: int) -> int:
    """How many resamples to draw. With too few, no corrected p-value could be significant, however clear the gain."""
    if sentences < 2:
        return 0
    needed = int(2 * comparisons / _LEAST_CORRECTED_P) if settings.correction == "holm" else 0
    return max(settings.resamples, needed)


@dataclass(frozen=True)
class Inference:
    """The intervals and paired tests of some rows."""

    scores: dict[str, Scores]
    """By row: each key's value, with `_low` and `_high`, and with `_gain`, `_p` and perhaps `_p_holm` if tested."""
    bases: dict[str, str]
    resamples: int
    comparisons: int
    is_corrected: bool

    @classmethod
    def of(
        cls, samples: Mapping[str, Samples], bases: dict[str, str], tested: Collection[str], settings: Report
    ) -> Self:
        """Intervals for all keys, and tests for those that are `tested`."""
        scores, resamples = {row: Scores() for row in samples}, 0
        p_values: dict[tuple[str, str], float] = {}
        for row, of_row in samples.items():
            base = samples.get(bases.get(row, ""), {})
            for key, values in of_row.items():
                resamples = len(values) - 1
                scores[row][key] = float(values[0]) if np.isfinite(values[0]) else None
                if len(drawn := _defined(values[1:])):
                    scores[row] |= dict(zip((f"{key}_low", f"{key}_high"), interval(drawn), strict=True))
                if key in tested and key in base and len(gains := _defined(values[1:] - base[key][1:])):
                    p_values[row, key] = p_value(gains)
                    scores[row] |= {f"{key}_gain": float(values[0] - base[key][0]), f"{key}_p": p_values[row, key]}
        if is_corrected := settings.correction == "holm":
            for (row, key), p in zip(p_values, holm(list(p_values.values())), strict=True):
                scores[row][f"{key}_p_holm"] = p
        return cls(scores, bases, resamples, len(p_values), is_corrected)

    def p(self, row: str, key: str) -> float | None:
        """The p-value that tables show, or None if there was no test."""
        return self.scores.get(row, {}).get(f"{key}_p_holm" if self.is_corrected else f"{key}_p")

    def is_tested(self, key: str) -> bool:
        """Whether any row has a test of this metric."""
        return any(self.p(row, key) is not None for row in self.bases)

    def is_significant(self, row: str, key: str) -> bool:
        """Whether the row differs from its base."""
        return (p := self.p(row, key)) is not None and p < LEVEL

    def method(self, names: Mapping[str, str] | None = None) -> str:
        """The tests in words, with these names for the rows."""
        count = f"{self.comparisons} comparison{'s' * (self.comparisons != 1)}"
        corrected = f"with Holm's correction for {count}" if self.is_corrected else f"{count}, not corrected"
        return (
            f"against {against_whom(self.bases, names)}, by two-sided paired bootstrap over the sentences "
            f"({self.resamples:,} resamples; {corrected})"
        )

    def intervals_table(self, title: str, shown: Columns, notes: Sequence[str]) -> Table:
        """Each value with its interval."""
        rows = [
            [row, *(_with_interval(column, key, scores) for key, column in shown.items())]
            for row, scores in self.scores.items()
        ]
        return self._table(title, shown, rows, notes)

    def tests_table(
        self, title: str, shown: Columns, notes: Sequence[str] = (), names: Mapping[str, str] | None = None
    ) -> Table:
        """Each row's differences from its base. The caption has these `names` for the rows."""
        shown = {key: column for key, column in shown.items() if self.is_tested(key)}
        rows = [[row, *(self._with_p(row, key, column) for key, column in shown.items())] for row in self.bases]
        if not self.comparisons:
            return self._table(title, shown, rows, ["There was nothing to test.", *notes])
        table = self._table(title, shown, rows, [f"Differences are {self.method()}.", *notes])
        return replace(table, caption=[f"Differences are {self.method(names)}.", *notes])

    def _table(self, title: str, shown: Columns, rows: list[list[str]], notes: Sequence[str]) -> Table:
        data: Data = [{"method": row, **scores, "against": self.bases.get(row)} for row, scores in self.scores.items()]
        return Table(title, ["method", *(column.heading for column in shown.values())], rows, data, list(notes), shown)

    def _with_p(self, row: str, key: str, column: Column) -> str:
        if (p := self.p(row, key)) is None:
            return "-"
        return f"{self.scores[row][f'{key}_gain']:+z.{column.digits}f} ({'p<0.001' if p < 0.001 else f'p={p:.3f}'})"


def _defined(values: np.ndarray) -> np.ndarray:
    return values[np.isfinite(values)]


def _with_interval(column: Column, key: str, scores: Scores) -> str:
    value, low, high = (rounded(column, scores.get(key + end)) for end in ("", "_low", "_high"))
    return f"{value} ({low} to {high})" if f"{key}_low" in scores else value
