"""Our figures beside published ones: the paper's tables, and the verdicts of `+sweep=verify`."""

import functools
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

import yaml

from pipeline.config.published_runs import PublishedRun, published_run
from pipeline.report.columns import present
from pipeline.report.matching import brief
from pipeline.report.mean import average
from pipeline.report.names import paper_names
from pipeline.report.results import Comparison, SystemRow
from pipeline.report.tables.notes import annotated
from pipeline.report.tables.table import Data, Table, score_table
from pipeline.runs.description import Parameters
from pipeline.runs.records import RunRecord
from pipeline.runs.run_files import read_references
from pipeline.scoring.base import Scores
from pipeline.selection.checks import Check
from pipeline.settings.base import as_list, flatten
from pipeline.settings.presets import read_preset

_NOTE = "Rows marked (paper) are quoted from Nishida et al. (2024), and were not measured here."
AGREES, DIFFERS, NO_VERDICT = "agrees", "DIFFERS", "no verdict"
_PLAIN = {
    "key": "ffn_input",
    "search.name": "beam",
    "perturbation.name": "none",
    "retrieval.name": "full",
    "weighting.name": "fixed",
    "guard.name": "none",
    "knn.uniquify": False,
    "select.enabled": False,
    **{f"check.{name}.enabled": False for name in Check.shipped()},
}
"""The settings of plain kNN-MT, which all published runs had."""


@functools.cache
def _papers_tables() -> dict[str, Any]:
    return yaml.safe_load(Path(__file__).with_suffix(".yaml").read_text(encoding="utf-8"))


def published_figure(name: str, label: str, key: str) -> float | None:
    """A cell of one of the paper's tables, if it has that row."""
    table = _papers_tables()[name]
    return table["rows"][label][table["keys"].index(key)] if label in table["rows"] else None


def published_tables(
    main: Sequence[Comparison], analyses: Mapping[str, Sequence[Comparison]]
) -> Iterator[tuple[str, Table, dict[str, str]]]:
    """A named table for each of the paper's whose test sets these runs cover in full, with its rows' names."""
    for name, table in _papers_tables().items():
        by_domain = {
            comparison.first.domain: comparison
            for comparison in analyses.get(table.get("analysis"), main)
            if comparison.first.split == "test" and not comparison.first.config["domain"]["max_test"]
        }
        if not set(table["domains"]) <= set(by_domain):
            continue
        matched = [_relabelled(by_domain[domain], table["rows"]) for domain in table["domains"]]
        rows: dict[str, Scores] = {}
        systems = average(matched).systems
        for system in systems:
            label, ours = system.label, system.means
            rows |= {label: ours, f"{label} (paper)": dict(zip(table["keys"], table["rows"][label], strict=True))}
        if rows:
            shown = present(table["keys"], rows.values())
            names = paper_names(systems, {})
            names |= {f"{label} (paper)": f"{text} (paper)" for label, text in names.items()}
            beside = score_table(f"Beside the paper: {table['title']}", shown, rows, {}, [_NOTE])
            yield f"paper-{name}", annotated([(name, beside)], matched, names)[name], names


def rows_labelled(systems: Sequence[SystemRow], label: str) -> list[SystemRow]:
    """The rows that match a label such as `dbs_knn knn.k=128`, with that method's own search and perturbation."""
    method, *conditions = label.split()
    wanted, own = dict(condition.split("=") for condition in conditions), read_preset("method", method).choices

    def matches(parameters: Parameters) -> bool:
        is_own = all(parameters.get(f"{group}.name", name) == name for group, name in own.items())
        return is_own and all(parameters.get(key) == float(value) for key, value in wanted.items())

    rows = (system for system in systems if system.method == method and system.reranker is None)
    return [row for row in rows if matches(row.records[0].parameters)]


def _relabelled(comparison: Comparison, labels: Sequence[str]) -> Comparison:
    """The systems that are the only match for a label. N is the paper's, unless the label has another."""
    systems: dict[str, SystemRow] = {}
    for label in labels:
        matches = rows_labelled(comparison.systems, label if "search.beam" in label else f"{label} search.beam=20")
        if len(matches) == 1:
            systems[label] = matches[0]
    renamed = {system.label: label for label, system in systems.items()}
    rows = [
        replace(
            system, label=label, bases={key: renamed[base] for key, base in system.bases.items() if base in renamed}
        )
        for label, system in systems.items()
    ]
    return Comparison(comparison.name, rows)


class _Row(NamedTuple):
    label: str
    record: RunRecord
    published: float
    tolerance: float
    departures: list[str]
    """How the run differs from the published one in what it was asked to do."""

    @property
    def bleu(self) -> float:
        return self.record.metrics["bleu_at_1"] or 0.0

    @property
    def verdict(self) -> str:
        if self.departures:
            return NO_VERDICT
        return AGREES if abs(self.bleu - self.published) <= self.tolerance else DIFFERS


@dataclass(frozen=True)
class Verification:
    """The runs of one test set, beside the published one."""

    name: str
    published: PublishedRun
    rows: list[_Row]

    @property
    def differs(self) -> bool:
        """Whether a run that should have given the published figure did not."""
        return any(row.verdict == DIFFERS for row in self.rows)

    def table(self) -> Table:
        """Each run's BLEU and verdict, with any advice as notes."""
        cells = []
        data: Data = []
        for row in self.rows:
            difference = row.bleu - row.published
            figures = [f"{row.bleu:.2f}", f"{row.published:.2f}", f"{difference:+z.2f}", f"{row.tolerance:.1f}"]
            cells.append([row.label, *figures, row.verdict])
            values = {"bleu_at_1": row.bleu, "published": row.published, "tolerance": row.tolerance}
            data.append({"method": row.label, **values, "verdict": row.verdict})
        header = ["method", "BLEU@1", "published", "difference", "allowed", "verdict"]
        notes = [f"The published figures are quoted from {self.published.source}, and were not measured here."]
        return Table(f"Verification: {self.name}", header, cells, data, [*notes, *self._caveats(), *self._advice()])

    def _caveats(self) -> Iterator[str]:
        if departures := dict.fromkeys(departure for row in self.rows for departure in row.departures):
            yield f"There is no verdict where a run is not the published one: {'; '.join(departures)}."
        config = flatten(self.rows[0].record.config)
        for key, usual in self.published.inputs.items():
            value = ",".join(as_list(config[key]))
            if not value.rstrip("/").endswith(usual):
                yield f"{key}={value} is not the preset's. A verdict holds only if it is a copy of {usual}."

    def _advice(self) -> Iterator[str]:
        differing = {row.record.method: row.record for row in self.rows if row.verdict == DIFFERS}
        if not differing:
            return
        if "baseline" in differing:
            yield "The model alone differs, so the cause is not retrieval. Check, in this order:"
            yield f"1. that the weights are {self.published.inputs['model.path']}, and no other release of that model;"
            yield "2. that the test files are plain text, neither tokenised nor split into subwords (stage=prepare);"
            yield "3. the first lines of nbest.jsonl, for stray marks such as @@ or &quot;"
        else:
            yield "The model alone does not differ, so check retrieval, in this order:"
            yield f"1. that the datastore has about {self.published.keys:,} keys (add dry_run=true to this command);"
            yield "2. that the training files are aligned, and of this domain (stage=prepare);"
            yield "3. that the index is IVF4096,PQ64 with index.probes=32. index=flat rules it out as the cause."
        precision = next(iter(differing.values())).parameters["model.precision"]
        yield "4. what pknn doctor says on the same node" + (
            "." if precision == "float32" else ", and model.precision=float32."
        )


def verifications(comparisons: Sequence[Comparison]) -> list[Verification]:
    """A verification for each test set that has runs of `+sweep=verify`."""
    found = []
    for comparison in comparisons:
        systems = [row for row in comparison.systems if row.records[0].config["sweep"].get("verify")]
        if not systems:
            continue
        published, rows = published_run(comparison.first.domain), []
        for system in systems:
            record, method = system.records[0], system.method
            if method in published.bleu and system.reranker is None:
                figures = published.bleu[method], published.tolerance[method]
                rows.append(_Row(system.label, record, *figures, _departures(record, published)))
        found += [Verification(comparison.name, published, rows)] if rows else []
    return found


def _departures(record: RunRecord, published: PublishedRun) -> list[str]:
    departures = [] if record.split == "test" else [f"split={record.split} in place of test"]
    if (sentences := len(read_references(record)[0])) != published.sentences:
        departures.append(f"{sentences:,} sentences in place of {published.sentences:,}")
    used = record.parameters
    for key, value in (_PLAIN | published.settings).items():
        if used.get(key, value) != value:
            departures.append(f"{key}={brief(key, used[key])} in place of {brief(key, value)}")
    return departures
