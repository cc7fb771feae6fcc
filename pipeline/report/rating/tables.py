"""Rated systems side by side, with intervals, paired tests and the raters' agreement."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pipeline.config.schema import POOL
from pipeline.config.sections import Report
from pipeline.nbest import NBestList
from pipeline.report.bootstrap import whole_and_resampled
from pipeline.report.mean import join
from pipeline.report.names import paper_names
from pipeline.report.rating.labels import COLUMNS, Sheets, agreement, counts, items_of, labels_by_item
from pipeline.report.results import Comparison, SystemRow, lists_as_scored
from pipeline.report.significance import Inference, bases_of_tests, resamples_for
from pipeline.report.tables.notes import annotated
from pipeline.report.tables.table import Data, Table

_LEAST_COVERAGE = 0.9  # of the best-covered row's sentences. A row with so many was on the sheet.


def lists_to_rate(comparison: Comparison) -> dict[str, list[NBestList]]:
    """By row, its first seed's lists. Pools and fuzzy matches are left out."""
    systems = (system for system in comparison.systems if system.reranker != POOL)
    return {system.label: lists_as_scored(system.nbest_files[0]) for system in systems}


@dataclass(frozen=True)
class Rated:
    """The rated rows of a comparison. Only the sentences that were rated for all of these rows count."""

    name: str
    counts: dict[str, np.ndarray]
    """By row: [sentences, columns, 2]."""
    sources: list[str]
    notes: list[str]
    parts: Sequence[Comparison]
    """The test sets, with those rows."""

    @classmethod
    def of(cls, comparison: Comparison, sheets: Sheets) -> "Rated | None":
        """What the sheets say of a test set's rows. None if no sentence has a label."""
        labels, lists = labels_by_item(sheets), lists_to_rate(comparison)
        firsts = {nbest.source: number for number, nbest in reversed(list(enumerate(next(iter(lists.values())))))}
        items = {row: {number: set(items_of(lists[row][number])) for number in firsts.values()} for row in lists}
        covered = {row: {number for number, ids in items[row].items() if labels.keys() >= ids} for row in lists}
        rows = _on_the_sheet(items, covered, set(labels))
        shared = sorted(set.intersection(*(covered[row] for row in rows)))
        of_sentence = {number: set().union(*(items[row][number] for row in rows)) for number in shared}
        begun = [number for number in shared if any(labels[item] for item in of_sentence[number])]
        if not begun:
            return None
        notes = [f"{comparison.name}: {row} was not on the sheet, and is left out." for row in lists if row not in rows]
        if lost := len(set.union(*(covered[row] for row in rows))) - len(shared):
            notes.append(f"{comparison.name}: {lost} sentences are left out, as the sheet lacks some of their rows.")
        if empty := sum(not labels[item] for number in shared for item in of_sentence[number]):
            notes.append(
                f"{comparison.name}: {empty} candidates have no label yet. Figures about whole lists count only the "
                "sentences that are finished."
            )
        found = np.stack([counts([lists[row][number] for row in rows], labels) for number in begun], 1)
        part = Comparison(comparison.name, [system for system in comparison.systems if system.label in rows])
        sources = [lists[rows[0]][number].source for number in begun]
        return cls(comparison.name, dict(zip(rows, found, strict=True)), sources, notes, [part])

    @classmethod
    def joined(cls, test_sets: Sequence["Rated"]) -> "Rated":
        """The rows that all these test sets have, over all their sentences. A repeated sentence counts once."""
        seen, kept, notes = set[str](), list[tuple[Rated, list[int]]](), list[str]()
        for rated in sorted(test_sets, key=lambda rated: (-rated.sentences, -len(rated.counts))):
            new = [place for place, source in enumerate(rated.sources) if source not in seen]
            if repeated := rated.sentences - len(new):
                notes.append(f"{rated.name}: {repeated} sentences are left out, as another test set has them too.")
            kept += [(rated, new)] if new else []
            seen.update(rated.sources)
        kept.sort(key=lambda part: [rated.name for rated in test_sets].index(part[0].name))
        parts, left_out = join([rated.parts[0] for rated, _ in kept])
        found: dict[str, list[np.ndarray]] = {}
        for (rated, new), part in zip(kept, parts, strict=True):
            labels = {system.nbest_files[0]: system.label for system in rated.systems}
            for row in part.systems:
                found.setdefault(row.label, []).append(rated.counts[labels[row.nbest_files[0]]][new])
        return cls(
            ", ".join(part.name for part in parts),
            {row: np.concatenate(of_row) for row, of_row in found.items()},
            [rated.sources[place] for rated, new in kept for place in new],
            [*(note for rated, _ in kept for note in rated.notes), *notes, *left_out],
            parts,
        )

    @property
    def systems(self) -> list[SystemRow]:
        """Its rows."""
        return self.parts[0].systems

    @property
    def sentences(self) -> int:
        """The number of rated sentences."""
        return len(self.sources)

    def inference(self, settings: Report) -> Inference:
        """Each column's value and interval, and its test against the row's base."""
        bases = bases_of_tests(self.systems, settings.against)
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
        return annotated(tables.items(), self.parts, paper_names(self.systems, settings.names), self.sentences)


def _on_the_sheet(items: dict[str, dict[int, set[str]]], covered: dict[str, set[int]], sheet: set[str]) -> list[str]:
    """The rows that the sheet was made from, though some of its lines may have been deleted since.

    Any other row has some candidates there too, but only those that it shares with these.
    """
    most = max(map(len, covered.values()))
    found = {row: sheet.intersection(itertools.chain(*of_row.values())) for row, of_row in items.items()}

    def has_lines_to_itself(row: str) -> bool:
        return bool(
            found[row].difference(*(found[other] for other in items if len(covered[other]) > len(covered[row])))
        )

    return [
        row
        for row in items
        if len(covered[row]) >= _LEAST_COVERAGE * most or (covered[row] and has_lines_to_itself(row))
    ]


def agreement_table(sheets: Sheets) -> Table | None:
    """A row for each two sheets that label some of the same candidates."""
    rows, data = [], Data()
    for one, other in itertools.combinations(sheets, 2):
        shared, equal, kappa = agreement(sheets[one], sheets[other])
        if shared:
            rows.append([f"{one} and {other}", str(shared), f"{equal:.1f}", "-" if kappa is None else f"{kappa:z.2f}"])
            data.append({"sheets": rows[-1][0], "candidates": shared, "equal": equal, "kappa": kappa})
    header, note = ["sheets", "candidates", "equal labels, %", "kappa"], "Cohen's kappa is 0 by chance, and 1 at best."
    return Table("Agreement between raters", header, rows, data, [note]) if rows else None
