"""The paper's figures beside ours, where our runs cover one of its tables."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import yaml

from pipeline.report.columns import present
from pipeline.report.mean import average
from pipeline.report.names import paper_names
from pipeline.report.results import Comparison, System
from pipeline.report.table_notes import on_test_sets
from pipeline.report.tables import Table, score_table
from pipeline.scoring.base import Scores

_NOTE = "Rows marked (paper) are quoted from Nishida et al. (2024), and were not measured here."


def published_tables(comparisons: Sequence[Comparison]) -> Iterator[tuple[str, Table, dict[str, str]]]:
    """A named table for each of the paper's whose test sets these runs cover in full, with its rows' names."""
    whole_tests = [
        comparison
        for comparison in comparisons
        if comparison.first.split == "test" and not comparison.first.config["domain"]["max_test"]
    ]
    by_domain = {comparison.first.domain: comparison for comparison in whole_tests}
    for name, table in yaml.safe_load(Path(__file__).with_suffix(".yaml").read_text(encoding="utf-8")).items():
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
            notes = [_NOTE, *on_test_sets(matched)]
            yield f"paper-{name}", score_table(f"Beside the paper: {table['title']}", shown, rows, {}, notes), names


def _relabelled(comparison: Comparison, labels: Sequence[str]) -> Comparison:
    """The systems that are the only match for a label such as `dbs_knn knn.k=128`."""
    systems: dict[str, System] = {}
    for label in labels:
        method, *conditions = label.split()
        wanted = {"search.beam": "20"} | dict(condition.split("=") for condition in conditions)
        matches = [
            system
            for system in comparison.systems
            if system.method == method
            and system.reranker is None
            and all(system.records[0].parameters.get(key) == float(value) for key, value in wanted.items())
        ]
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
