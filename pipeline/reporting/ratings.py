"""Rated systems side by side, with intervals, paired tests and the raters' agreement."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pipeline.files.nbest_file import read_lists
from pipeline.nbest import NBestList
from pipeline.rating.shares import COLUMNS, Sheets, agreement, counts, items_of, labels_by_item
from pipeline.reporting.bootstrap import whole_and_resampled
from pipeline.reporting.results import Comparison, System
from pipeline.reporting.significance import Inference, bases_of_tests, resamples_for
from pipeline.reporting.tables import Table
from pipeline.stages.sections import Report
from pipeline.stages.settings import POOL

_LEAST_COVERAGE = 0.9  # of the best-covered row's sentences. A row with fewer was not on the sheet.


def lists_to_rate(comparison: Comparison) -> dict[str, list[NBestList]]:
    """By row, its first seed's lists. Pools and fuzzy matches are left out."""
    systems = (system for system in comparison.systems if system.reranker != POOL)
    return {system.label: [nbest.without_fuzzy() for nbest in read_lists(system.nbest_files[0])] for system in systems}


@dataclass(frozen=True)
class Rated:
    """The rows whose candidates were on the sheets, on the sentences that all of them have there."""

    name: str
    counts: dict[str, np.ndarray]
    """By row: [sentences, columns, 2]."""
    notes: list[str]
    systems: Sequence[System]

    @classmethod
    def of(cls, comparison: Comparison, sheets: Sheets) -> "Rated | None":
        """None if no sentence has a label."""
        labels, lists = labels_by_item(sheets), lists_to_rate(comparison)
        covered: dict[str, set[int]] = {}
        for row, of_row in lists.items():
            firsts = {nbest.source: number for number, nbest in reversed(list(enumerate(of_row)))}
            covered[row] = {number for number in firsts.values() if labels.keys() >= set(items_of(of_row[number]))}
        most = max(map(len, covered.values()))
        rows = [row for row in lists if len(covered[row]) >= _LEAST_COVERAGE * most]
        shared = sorted(set.intersection(*(covered[row] for row in rows)))
        by_sentence = {number: [lists[row][number] for row in rows] for number in shared}
        items = {number: {item for nbest in by_sentence[number] for item in items_of(nbest)} for number in shared}
        begun = [number for number in shared if any(labels[item] for item in items[number])]
        if not begun:
            return None
        notes = [f"{comparison.name}: {row} was not on the sheet, and is left out." for row in lists if row not in rows]
        if lost := len(set.union(*(covered[row] for row in rows))) - len(shared):
            notes.append(f"{comparison.name}: {lost} sentences are left out, as the sheet lacks some of their rows.")
        if empty := sum(not labels[item] for number in shared for item in items[number]):
            notes.append(
                f"{comparison.name}: {empty} candidates have no label yet. Figures about whole lists count only the "
                "sentences that are finished."
            )
        found = np.stack([counts(by_sentence[number], labels) for number in begun], 1)
        return cls(comparison.name, dict(zip(rows, found, strict=True)), notes, comparison.systems)

    @classmethod
    def joined(cls, parts: Sequence["Rated"]) -> "Rated":
        """The rows that all these test sets have, over all their sentences."""
        rows = [row for row in parts[0].counts if all(row in part.counts for part in parts)]
        found = {row: np.concatenate([part.counts[row] for part in parts]) for row in rows}
        notes = [note for part in parts for note in part.notes]
        return cls(", ".join(part.name for part in parts), found, notes, parts[0].systems)

    @property
    def sentences(self) -> int:
        """How many have a label."""
        return len(next(iter(self.counts.values())))

    def inference(self, settings: Report) -> Inference:
        """Each column's value and interval, and its test against the row's base."""
        bases = bases_of_tests([system for system in self.systems if system.label in self.counts], settings.against)
        resamples = resamples_for(settings, self.sentences, len(bases) * len(COLUMNS))
        weights, samples = whole_and_resampled(self.sentences, resamples), {}
        for row, of_row in self.counts.items():
            totals = np.tensordot(weights, of_row, 1)  # [samples, columns, 2]
            with np.errstate(invalid="ignore"):  # NaN where no sentence that counts was drawn
                samples[row] = dict(zip(COLUMNS, (totals[..., 0] / totals[..., 1]).T, strict=True))
        return Inference.of(samples, bases, COLUMNS, settings)

    def tables(self, settings: Report) -> dict[str, Table]:
        """The shares with their intervals and, for several rows, the paired tests."""
        inference = self.inference(settings)
        notes = [f"{self.sentences} sentences, with 95% intervals from {inference.resamples} resamples.", *self.notes]
        tables = {"ratings": inference.intervals_table(f"{self.name}: rated by reading", COLUMNS, notes)}
        if inference.bases:
            tables["ratings-tests"] = inference.tests_table(f"{self.name}: differences in ratings", COLUMNS)
        return tables


def agreement_table(sheets: Sheets) -> Table | None:
    """A row for each two sheets that label some of the same candidates."""
    rows, data = [], list[dict[str, str | float | None]]()
    for one, other in itertools.combinations(sheets, 2):
        shared, equal, kappa = agreement(sheets[one], sheets[other])
        if shared:
            rows.append([f"{one} and {other}", str(shared), f"{equal:.1f}", "-" if kappa is None else f"{kappa:z.2f}"])
            data.append({"sheets": rows[-1][0], "candidates": shared, "equal": equal, "kappa": kappa})
    header, note = ["sheets", "candidates", "equal labels, %", "kappa"], "Cohen's kappa is 0 by chance, and 1 at best."
    return Table("Agreement between raters", header, rows, data, [note]) if rows else None
