"""The tables of metrics for one test set, or for the mean of several."""

import functools
import itertools
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

from pipeline.config.sections import Report
from pipeline.report import columns
from pipeline.report.bootstrap import Drawn, Samples, resample
from pipeline.report.columns import Columns
from pipeline.report.matching import ROLES
from pipeline.report.names import paper_names
from pipeline.report.results import Comparison
from pipeline.report.significance import Inference, bases_of_tests, is_named, resamples_for
from pipeline.report.tables.notes import on_bases, on_marks, on_missing_intervals, on_signatures, on_speed, on_winners
from pipeline.report.tables.table import Cell, Data, Table, score_table
from pipeline.report.tuned import tuning_columns
from pipeline.runs.description import is_fingerprint
from pipeline.runs.run_files import read_references
from pipeline.scoring.base import Scores
from pipeline.scoring.bleu import HUMANS

_NOT_BY_SENTENCE = (*columns.DISTINCT, *columns.NEIGHBOURS, "tokens_per_second")
_UNTESTED = ("pll_reference", "deq")  # the same for all rows, and already a comparison with another row
_IN_FIGURES = ("dp", "drift", "bleu_at_1", "bleu_at_n", "ref_bleu", "joint_bleu")


@dataclass
class ScoreTables:
    """A comparison's tables, with their intervals and paired tests."""

    comparison: Comparison
    settings: Report
    chosen: Mapping[str, str]
    """The rows that a tuning sweep chose: from each one's label to the sweep's rule."""
    drawn: Drawn = field(default_factory=dict)

    @cached_property
    def means(self) -> dict[str, Scores]:
        """Each row's metrics, by its label."""
        return {system.label: system.means for system in self.comparison.systems}

    @cached_property
    def names(self) -> dict[str, str]:
        """The paper's name for each row."""
        return paper_names(self.comparison.systems, self.settings.names)

    @cached_property
    def samples(self) -> dict[str, Samples]:
        """Each row's metrics in the bootstrap's resamples. The paper's claims need its columns, shown or not."""
        resamples = resamples_for(self.settings, self._sentences, len(self._bases) * len(self._tested))
        return resample(self.comparison, dict.fromkeys([*self._estimated, *columns.PAPER]), resamples, self.drawn)

    @cached_property
    def featured(self) -> tuple[str, str]:
        """The base of a sweep's winner, or else of the last row, and then that row."""
        row = next(iter(self.chosen), list(self.means)[-1])
        return self._bases.get(row) or next((other for other in self.means if other != row), row), row

    @cached_property
    def inference(self) -> Inference:
        """Intervals and paired tests."""
        samples = {row: {k: v[k] for k in self._estimated if k in v} for row, v in self.samples.items()}
        inference = Inference.of(samples, self._bases, self._tested, self.settings)
        for label, scores in inference.scores.items():  # also the values that have no interval
            scores |= {key: self.means[label].get(key) for key in self._resampled_columns}
        return inference

    def tables(self) -> Iterator[tuple[str, Table]]:
        """Each table, with the name of its files."""
        yield "main", (main := self.main_table())
        yield "intervals", self.intervals_table(": intervals")
        yield "significance", self._tests_table()
        moved = [key for key in self._main_columns if key not in main.columns]
        details = self.table(": further metrics", self._present([*moved, *columns.DETAILS]))
        warnings = dict.fromkeys(warning for record in self.comparison.records for warning in record.warnings)
        speed = on_speed(self.comparison.systems)
        yield "details", replace(details, notes=[*speed, *details.notes, *warnings], caption=[*details.caption, *speed])
        if distinct := self._present(columns.DISTINCT):
            yield "distinct", self.table(": distinct n-grams (%)", distinct)
        if self._present(["madll"]):
            yield "madll", self.table(": overcorrection", self._present(columns.OVERCORRECTION))

    def main_table(self, title: str = "") -> Table:
        """The main metrics. The paper's protocol shows only the paper's and the user's, though its CSV has all."""
        whole = table = self.table(title, self._main_columns, self._humans)
        if self.comparison.is_of_protocol and not self.settings.columns:
            shown = {key: c for key, c in whole.columns.items() if key in columns.PAPER or key not in columns.MAIN}
            table = replace(self.table(title, shown, self._humans), data=whole.data)
        return self._with_reference(self._with_settings(table))

    def intervals_table(self, title: str) -> Table:
        """Each value with its interval."""
        inference, shown = self.inference, self._resampled_columns
        method = f"95% intervals from {inference.resamples:,} resamples of the sentences, averaged over seeds."
        notes = [method, *on_missing_intervals(shown, inference)]
        return inference.intervals_table(self.comparison.name + title, shown, notes)

    def _tests_table(self) -> Table:
        title, against = f"{self.comparison.name}: paired tests", self.settings.against
        is_there = any(is_named(label, against) for label in self.means)
        absent = [] if is_there else [f"There is no row {against}; report.against chooses another."]
        return self.inference.tests_table(title, self._resampled_columns, absent, self.names)

    def table(self, title: str, shown: Columns, others: Mapping[str, Scores] | None = None) -> Table:
        """These columns with their marks and notes. Any of the `others` that has one of them gets a row too."""
        systems = self.comparison.systems
        rows = self.means | {label: row for label, row in (others or {}).items() if row.keys() & shown}
        deviations = {system.label: system.deviations for system in systems}
        table = score_table(self.comparison.name + title, shown, rows, deviations)
        for system, facts in zip(systems, table.data, strict=False):
            facts |= {f"{key}_base": system.bases.get(key) for key in ROLES if key in shown}
            facts |= {"chosen": self.chosen.get(system.label)} if self.chosen else {}
        table = replace(
            table,
            best=frozenset(self._best(shown)),
            significant=frozenset(
                cell for cell in itertools.product(rows, shown) if self.inference.is_significant(*cell)
            ),
            chosen=frozenset(self.chosen),
            blocks=list(itertools.accumulate(map(len, self.comparison.by_model)))[:-1],
            is_nested=self.comparison.is_of_protocol,
        )
        marks = functools.partial(on_marks, table, self.inference, systems)
        caption = [self._extent, *marks(self.names), *self._notes(table, self.names)]
        return replace(table, notes=self._notes(table, {}), caption=caption, marks=marks({}))

    def _with_settings(self, table: Table) -> Table:
        """The table with each row's settings in its CSV, after all other columns. Those in the labels come first."""
        varied = (key for system in self.comparison.systems for key in system.varied if not is_fingerprint(key))
        metrics, data = (key for row in table.data for key in row), Data()
        blank = dict.fromkeys([*metrics, "tuned", "tuned_on", "preset", *varied])
        for row in table.data:
            settings = self.comparison.settings_of(str(row["method"]))
            preset = settings.pop("method", None)  # the CSV's `method` is the row's label
            tuning = tuning_columns(self.comparison.records_of(str(row["method"])))
            data.append(blank | row | {"preset": preset} | settings | tuning)
        return replace(table, data=data)

    def _with_reference(self, table: Table) -> Table:
        """The table below a row with the references' PLL, if all rows agree on it. The CSV stays one of systems."""
        if "pll_mean" not in table.columns:
            return table
        values = (row.get("pll_reference") for row in self.means.values())
        texts = {columns.rounded(table.columns["pll_mean"], value) for value in values if value is not None}
        if len(texts) != 1:
            return table
        row = ["Reference", *(min(texts) if key == "pll_mean" else "-" for key in table.columns)]
        return replace(table, rows=[row, *table.rows], blocks=[1, *(number + 1 for number in table.blocks)])

    def _notes(self, table: Table, names: Mapping[str, str]) -> list[str]:
        return [
            *on_winners(self.chosen, names),
            *on_bases(table.columns, self.comparison.systems, names),
            *table.notes,
            *on_signatures(table.columns, self.comparison.records),
        ]

    def _best(self, shown: Columns) -> Iterator[Cell]:
        """The cells to set in bold: the best of each column among each model's rows, after rounding.

        A DEQ counts only if it is positive, and all those rows measure it against the same base.
        """
        for rows, (key, column) in itertools.product(self.comparison.by_model, shown.items()):
            rivals = [row for row in rows if row.values(key) and not (key == "wrong_numbers" and row.checks_numbers)]
            values = {row.label: round(row.means[key] or 0, column.digits) for row in rivals}
            if not (column.best and len(set(values.values())) > 1):
                continue
            best = (max if column.best == "highest" else min)(values.values())
            if not key.startswith("deq") or (best > 0 and len({row.bases.get("deq") for row in rivals}) == 1):
                yield from ((label, key) for label, value in values.items() if value == best)

    def _present(self, keys: Sequence[str]) -> Columns:
        return columns.present(keys, self.means.values())

    @cached_property
    def _main_columns(self) -> Columns:
        users = {key: column for record in self.comparison.records for key, column in record.columns.items()}
        shown = columns.present(self.settings.columns or columns.MAIN, self.means.values(), users)
        return {
            key: column for key, column in shown.items() if key in self.settings.columns or not self.settings.columns
        }

    @cached_property
    def _resampled_columns(self) -> Columns:
        """The columns that get intervals: those of `report.columns`, or else those of all tables."""
        others = {} if self.settings.columns else self._present((*columns.DETAILS, *columns.OVERCORRECTION))
        return {key: column for key, column in (self._main_columns | others).items() if key not in _NOT_BY_SENTENCE}

    @cached_property
    def _estimated(self) -> list[str]:
        return list(dict.fromkeys([*self._resampled_columns, *_IN_FIGURES]))

    @cached_property
    def _tested(self) -> list[str]:
        return [key for key in self._resampled_columns if not key.startswith(_UNTESTED)]

    @cached_property
    def _bases(self) -> dict[str, str]:
        return bases_of_tests(self.comparison.systems, self.settings.against, self.chosen)

    @cached_property
    def _humans(self) -> dict[str, Scores]:
        records = () if self.comparison.parts else self.comparison.records
        return {label: row for record in records for label, row in record.companions.items() if label == HUMANS}

    @cached_property
    def _sentences(self) -> int:
        return sum(len(read_references(part.first)[0]) for part in self.comparison.parts or [self.comparison])

    @property
    def _extent(self) -> str:
        sizes = {record.parameters.get("search.beam") for record in self.comparison.records}
        size = f", N={sizes.pop()}" if len(sizes) == 1 and None not in sizes else ""
        return f"{self._sentences:,} sentences{size}."
