"""The analyses of the paper's protocol: which rows, columns and figures each one shows."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

from pipeline.config.sections import Report
from pipeline.decoding.perturbations import Randomize
from pipeline.report.columns import DOUBLED, OVERCORRECTION, column
from pipeline.report.figures.kinds import Figures
from pipeline.report.figures.plot import Plot
from pipeline.report.matching import differences, lists_parameters
from pipeline.report.results import Comparison, SystemRow
from pipeline.report.tables.scores import ScoreTables
from pipeline.report.tables.table import Table

BEAM40 = "beam40"
_QUALITY = ("dp", "bleu_at_1", "bleu_at_n")
_BY_SETTING = r".+-.+"  # METHOD-KEY


class Analysis(NamedTuple):
    """The shape of an analysis. The default is a plain table like the main one."""

    title: str
    columns: tuple[str, ...] = ()
    figures: str = ""
    """A pattern for the names of its figures."""

    @classmethod
    def named(cls, name: str) -> "Analysis":
        """The shape for a sweep preset."""
        return _ANALYSES.get(name, cls(name))

    def arranged(self, comparisons: Sequence[Comparison], settings: Report) -> tuple[list[Comparison], Report]:
        """Its test sets and report settings. With columns of its own, it has no use for baseline runs."""
        if not self.columns:
            return list(comparisons), settings
        arranged = [
            replace(part, systems=[self._row(row) for row in part.systems if not row.is_baseline_run])
            for part in comparisons
        ]
        return arranged, settings.model_copy(update={"columns": self.columns})

    def _row(self, row: SystemRow) -> SystemRow:
        k, h = (row.records[0].parameters.get(key) for key in ("knn.k", "perturbation.h"))
        neighbours = {"k": k, "h": h, "pool": Randomize(h=h).pool_size(k) if k and h else None}
        return replace(row, bases={}, derived={key: neighbours[key] for key in self.columns if key in neighbours})

    def tables(self, scores: ScoreTables) -> Iterator[tuple[str, Table]]:
        """Its table and that table's intervals."""
        yield "table", _with_references_paired(scores.main_table(f": {self.title}"))
        yield "intervals", scores.intervals_table(f": {self.title}, intervals")

    def plots(self, scores: ScoreTables) -> Iterator[tuple[str, Plot]]:
        """Its figures for one test set."""
        return ((name, plot) for name, plot in Figures(scores).plots() if re.fullmatch(self.figures, name))


_ANALYSES = {
    BEAM40: Analysis("lists of twice the size", _QUALITY),
    "larger_k": Analysis("Randomize against a larger k", ("k", "h", "pool", *_QUALITY)),
    "overcorrection": Analysis("overcorrection", OVERCORRECTION),
    "tradeoff": Analysis("diversity against quality", _QUALITY, "tradeoff"),
    "temperature": Analysis("the effect of τ", _QUALITY, _BY_SETTING),
    "magnitudes": Analysis("the perturbations' magnitudes", _QUALITY, _BY_SETTING),
}


def _with_references_paired(table: Table) -> Table:
    """The table with cells such as "29.5 / 36.0" in place of the second reference's columns."""
    if not (paired := [key for key in table.columns if f"{key}_ref2" in table.columns]):
        return table
    shown, rows = {key: c for key, c in table.columns.items() if key.removesuffix("_ref2") == key}, []
    for label, *texts in table.rows:
        cells = dict(zip(table.columns, texts, strict=True))
        rows.append([label, *(cells[key] + (f" / {cells[f'{key}_ref2']}" if key in paired else "") for key in shown)])
    best, significant = (
        frozenset(c for c in marked if c[1] not in paired) for marked in (table.best, table.significant)
    )
    header = [table.header[0], *(shown_as.heading for shown_as in shown.values())]
    table = replace(table, header=header, rows=rows, columns=shown, best=best, significant=significant)
    return table.with_notes(["A pair of values is for refA / refB, and has no marks."])


def with_doubled_lists(comparison: Comparison, of_beam40: Sequence[Comparison]) -> Comparison:
    """The main rows, each with the oracle BLEU of its method's lists of twice the size, where these were made."""
    longer = [row for other in of_beam40 if other.name == comparison.name for row in other.systems]
    systems = []
    for row in comparison.systems:
        other = next((other for other in longer if _is_doubled(row, other)), None)
        systems.append(replace(row, derived=row.derived | {DOUBLED: other.means["bleu_at_n"]}) if other else row)
    return replace(comparison, systems=systems)


def _is_doubled(row: SystemRow, other: SystemRow) -> bool:
    ours, theirs = (lists_parameters(system.records[0].description) for system in (row, other))
    is_alike = set(differences(ours, theirs)) <= {"search.beam", "search.groups", "seed"}
    is_twice = theirs.get("search.beam") == 2 * ours.get("search.beam", 0)
    return (row.method, row.reranker) == (other.method, other.reranker) and is_alike and is_twice


def beam40_table(scores: ScoreTables) -> Table | None:
    """BLEU@2N beside the main rows' BLEU@N and MergedBLEU. None if no row has it."""
    if not (rows := [row for row in scores.comparison.systems if row.values(DOUBLED)]):
        return None
    n = rows[0].records[0].parameters["search.beam"]
    headings = {"dp": "DP", "bleu_at_n": f"BLEU@{n}", DOUBLED: f"BLEU@{2 * n}", "merged_bleu": f"Merged@{2 * n}"}
    shown = {key: column(key)._replace(heading=heading) for key, heading in headings.items()}
    note = f"BLEU@{2 * n} is from a search for {2 * n} candidates, and the other columns from one for {n}."
    return scores.table(": a longer list against two merged ones", shown).with_notes([note])
