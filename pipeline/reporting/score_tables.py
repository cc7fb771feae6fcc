"""The tables of one test set's metrics, and of several test sets' means."""

import itertools
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

from pipeline.metrics.base import Scores
from pipeline.metrics.joint import HUMANS
from pipeline.reporting import columns
from pipeline.reporting.bases import ROLES, deq_base
from pipeline.reporting.names import paper_names
from pipeline.reporting.records import RunRecord
from pipeline.reporting.resampling import resample
from pipeline.reporting.results import Comparison, average
from pipeline.reporting.run_files import read_references
from pipeline.reporting.significance import LEVEL, Inference, bases_of_tests, resamples_for
from pipeline.reporting.tables import Cell, Table, against_whom, score_table
from pipeline.stages.sections import Report

Rows = dict[str, Scores]
_NOT_BY_SENTENCE = (*columns.DISTINCT, "tokens_per_second")
_UNTESTED = ("pll_reference", "deq")  # the same for all rows, and already a comparison with another row
_IN_FIGURES = ("dp", "drift", "bleu_at_1", "bleu_at_n", "ref_bleu", "joint_bleu")
_FEW = 30
_DERIVED = {"merged_bleu": "Merged adds the lists of", "deq": "DEQ is against"}


@dataclass
class ScoreTables:
    """One test set's rows, with what resampling says of them."""

    comparison: Comparison
    settings: Report
    chosen: Mapping[str, str]
    """By the label of each row that a tuning sweep chose, its rule."""

    @cached_property
    def means(self) -> Rows:
        """By row."""
        return {system.label: system.means for system in self.comparison.systems}

    @cached_property
    def sentences(self) -> int:
        """The size of the test set."""
        return len(read_references(self.comparison.first)[0])

    @cached_property
    def names(self) -> dict[str, str]:
        """The paper's name for each row."""
        return paper_names(self.comparison.systems, self.settings.names)

    @cached_property
    def tested(self) -> columns.Columns:
        """The columns that get intervals and tests: those that were asked for, or else those of all tables."""
        others = () if self.settings.columns else (*columns.DETAILS, *columns.OVERCORRECTION)
        found = _main_columns(self.settings, self.means, self.comparison.records) | columns.present(
            others, self.means.values()
        )
        return {key: column for key, column in found.items() if key not in _NOT_BY_SENTENCE}

    @cached_property
    def inference(self) -> Inference:
        """Intervals and paired tests."""
        bases = bases_of_tests(self.comparison.systems, self.settings.against, self.chosen)
        keys = [key for key in self.tested if not key.startswith(_UNTESTED)]
        resamples = resamples_for(self.settings, self.sentences, len(bases) * len(keys))
        samples = resample(self.comparison, dict.fromkeys([*self.tested, *_IN_FIGURES]), resamples)
        inference = Inference.of(samples, bases, keys, self.settings)
        for label, scores in inference.scores.items():  # also the values that have no interval
            scores |= {key: self.means[label].get(key) for key in self.tested}
        return inference

    def tables(self) -> Iterator[tuple[str, Table]]:
        """By name."""
        name, records = self.comparison.name, self.comparison.records
        yield "main", self._table("", _main_columns(self.settings, self.means | self._humans, records))
        notes = [f"95% intervals from {self.inference.resamples:,} resamples of the sentences, averaged over seeds."]
        few = [f"With under {_FEW} sentences, intervals are too narrow and p-values too low."] * (self.sentences < _FEW)
        yield "intervals", self.inference.intervals_table(f"{name}: intervals", self.tested, notes + few + self._gaps())
        yield (
            "significance",
            self.inference.tests_table(f"{name}: paired tests", self.tested, few + self._missing_base()),
        )
        warnings = dict.fromkeys(warning for record in records for warning in record.warnings)
        details = self._table(": further metrics", self._present(columns.DETAILS), self._speed_notes())
        yield "details", replace(details, notes=[*details.notes, *warnings])
        if distinct := self._present(columns.DISTINCT):
            yield "distinct", self._table(": distinct n-grams (%)", distinct)
        if self._present(["madll"]):
            yield "madll", self._table(": overcorrection", self._present(columns.OVERCORRECTION))

    def _present(self, keys: Sequence[str]) -> columns.Columns:
        return columns.present(keys, self.means.values())

    @cached_property
    def _humans(self) -> Rows:
        records = self.comparison.records
        return {name: row for record in records for name, row in record.companions.items() if name == HUMANS}

    def _table(self, title: str, shown: columns.Columns, notes: Sequence[str] = ()) -> Table:
        systems, records = self.comparison.systems, self.comparison.records
        rows = self.means | {name: row for name, row in self._humans.items() if not title and row.keys() & shown}
        bases = {system.label: system.bases for system in systems}
        spreads = {system.label: system.spreads for system in systems}
        table = score_table(self.comparison.name + title, shown, rows, spreads, notes)
        blocks = [[system.label for system in block] for block in self.comparison.by_model]
        table = _with_best(_with_bases(table, bases), rows, blocks)
        significant = frozenset(cell for cell in itertools.product(rows, shown) if self.inference.is_significant(*cell))
        for facts in table.data if self.chosen else ():
            facts["chosen"] = self.chosen.get(str(facts["method"]))

        def remarks(names: Mapping[str, str]) -> list[str]:
            found = [f"* Chosen on these sentences: {rule}." for rule in dict.fromkeys(self.chosen.values())]
            found += _base_notes(shown, rows, bases, names) + self._companion_notes(shown, names)
            return [*found, *table.notes, *_signatures(shown, records)]

        caption = [self._extent(), *_bold_note(table)]
        untested = [
            column.heading for key, column in shown.items() if not any(self.inference.p(row, key) for row in rows)
        ]
        if len(untested) < len(shown):
            caption.append(f"†: p<{LEVEL} {self.inference.method(self.names)}.")
            caption += [f"Not tested: {', '.join(untested)}."] if untested else []
        marks = {"significant": significant, "chosen": frozenset(self.chosen)}
        return replace(table, notes=remarks({}), caption=[*caption, *remarks(self.names)], **marks)  # type: ignore[arg-type]

    def _extent(self) -> str:
        sizes = {record.parameters.get("search.beam") for record in self.comparison.records}
        size = f", N={sizes.pop()}" if len(sizes) == 1 and None not in sizes else ""
        return f"{self.sentences:,} sentences{size}."

    def _companion_notes(self, shown: columns.Columns, names: Mapping[str, str]) -> list[str]:
        """No job of the user's says how such a row was made."""
        added = (system for system in self.comparison.systems if system.is_companion and system.method == "knn")
        return [f"{names.get(row.label, row.label)} is {deq_base(row.records[0])}." for row in added if "deq" in shown]

    def _gaps(self) -> list[str]:
        lacking = {
            key: column.heading
            for key, column in self.tested.items()
            for scores in self.inference.scores.values()
            if scores[key] is not None and f"{key}_low" not in scores
        }
        notes = ["DEQ has no interval where its loss of RefBLEU may be 0."] * bool(lacking.pop("deq", None))
        if lacking and self.inference.resamples:
            notes.append(
                f"Some values of {', '.join(lacking.values())} have no interval: the metric does not use "
                "per_sentence, or an earlier release stored the run, which you can repeat."
            )
        return notes

    def _missing_base(self) -> list[str]:
        words = set(self.settings.against.split())
        is_there = any(words <= set(label.split()) for label in self.means)
        return [] if is_there else [f"There is no row {self.settings.against}; report.against chooses another."]

    def _speed_notes(self) -> list[str]:
        rows_of: dict[str, list[str]] = {}
        for system in self.comparison.systems:
            timed = (record for record in system.records if record.metrics.get("tokens_per_second"))
            for device in {record.environment.get("device", "an unrecorded device") for record in timed}:
                rows_of.setdefault(device, []).append(system.label)
        if len(rows_of) == 1:
            return [f"Tokens/s was measured on {device}." for device in rows_of]
        return [f"Tokens/s was measured on {device} for: {', '.join(rows)}." for device, rows in rows_of.items()]


def averaged_tables(comparisons: Sequence[Comparison], settings: Report) -> Iterator[tuple[str, Table]]:
    """For each split that several test sets have, the means of the rows that they share."""
    for split in ("test", "valid"):
        group = [comparison for comparison in comparisons if comparison.first.split == split]
        means, bases = average(group) if len(group) > 1 else ({}, {})
        if not means:
            continue
        title = f"Mean of {', '.join(comparison.name for comparison in group)}"
        records = [record for comparison in group for record in comparison.records]
        names = paper_names(group[0].systems, settings.names)
        blocks = [[system.label for system in block if system.label in means] for block in group[0].by_model]
        for name, addition, shown in (
            ("main", "", _main_columns(settings, means, records)),
            ("distinct", ": distinct n-grams (%)", columns.present(columns.DISTINCT, means.values())),
        ):
            table = _with_best(_with_bases(score_table(title + addition, shown, means, {}), bases), means, blocks)
            stated = _signatures(shown, records)
            notes = [*_base_notes(shown, means, bases, {}), *stated]
            caption = [*_bold_note(table), *_base_notes(shown, means, bases, names), *stated]
            yield f"mean-{split}-{name}", replace(table, notes=notes, caption=caption)


def _main_columns(settings: Report, rows: Rows, records: Sequence[RunRecord]) -> columns.Columns:
    users = {key: column for record in records for key, column in record.columns.items()}
    shown = columns.present(settings.columns or columns.MAIN, rows.values(), users)
    return {key: column for key, column in shown.items() if key in settings.columns or not settings.columns}


def _with_bases(table: Table, bases: Mapping[str, Mapping[str, str]]) -> Table:
    for facts in table.data:
        for key in (key for key in ROLES if key in table.columns):
            facts[f"{key}_base"] = bases.get(str(facts["method"]), {}).get(key)
    return table


def _with_best(table: Table, rows: Rows, blocks: Sequence[Sequence[str]]) -> Table:
    """Values that look equal are equally the best."""
    best: set[Cell] = set()
    for block, (key, column) in itertools.product(blocks, table.columns.items()):
        values = {label: round(value, column.digits) for label in block if (value := rows[label].get(key)) is not None}
        if column.best and len(set(values.values())) > 1:
            top = (max if column.best == "highest" else min)(values.values())
            best.update((label, key) for label, value in values.items() if value == top)
    starts = list(itertools.accumulate(len(block) for block in blocks if block))
    return replace(table, best=frozenset(best), blocks=starts[:-1])


def _bold_note(table: Table) -> list[str]:
    return [f"The best value{' for each model' * bool(table.blocks)} is in bold."] if table.best else []


def _base_notes(
    shown: columns.Columns, rows: Rows, bases: Mapping[str, Mapping[str, str]], names: Mapping[str, str]
) -> list[str]:
    notes = []
    for key, phrase in _DERIVED.items():
        if any(column.startswith(key) for column in shown):
            having = [label for label, scores in rows.items() if scores.get(key) is not None]
            named = {label: bases[label][key] for label in having if key in bases[label]}
            notes += [f"{phrase} {against_whom(named, names)}."] if named else []
            if others := [names.get(label, label) for label in having if label not in named]:
                notes.append(f"For {', '.join(others)}, {phrase} a {ROLES[key]} that is no row here.")
    return notes


def _signatures(shown: columns.Columns, records: Sequence[RunRecord]) -> list[str]:
    """How the shown metrics were computed."""
    found: dict[str, None] = {}
    for key, column in shown.items():
        family = column.heading.partition("@")[0].split()[0] if column.heading.strip() else key
        for record in records:
            if key in record.signatures:
                found[f"{family}: {record.signatures[key]}."] = None
            elif (key == "dp" or "bleu" in key or key.startswith("deq")) and key not in record.columns:
                found[f"BLEU: {record.bleu_signature}."] = None
    with_pll = (record.parameters for record in records if "pll_mean" in record.metrics)
    return [*found, *columns.pll_notes(with_pll, shown)]
