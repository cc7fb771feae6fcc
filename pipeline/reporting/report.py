"""Stage `report`: tables, figures and one page from finished runs."""

import base64
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import jinja2

from pipeline.errors import InputError
from pipeline.files.nbest_file import read_lists
from pipeline.files.storage import read_json, write_text
from pipeline.metrics.base import Scores
from pipeline.metrics.joint import HUMANS
from pipeline.nbest import Candidate, NBestList
from pipeline.rating.labels import item_id
from pipeline.rating.shares import Sheets, labels_by_item
from pipeline.reporting import columns
from pipeline.reporting.figures import draw_figures
from pipeline.reporting.published import published_tables
from pipeline.reporting.rating_record import stored_sheets
from pipeline.reporting.ratings import Rated, agreement_table
from pipeline.reporting.records import EXPLANATIONS, RunRecord, find_records
from pipeline.reporting.results import Comparison, average, compare, compare_lists
from pipeline.reporting.run_files import read_references
from pipeline.reporting.significance import Resampled, resample, significance_table
from pipeline.reporting.sizes import curves_by_size, sizes_table
from pipeline.reporting.tables import Table, score_table
from pipeline.stages.sections import Report
from pipeline.stages.settings import Settings

Rows = dict[str, Scores]


def report_on_runs(settings: Settings) -> None:
    """`stage=report`."""
    print(write_report(runs_to_report(settings), settings.report, settings.output_dir / "report"))


def runs_to_report(settings: Settings) -> list[RunRecord]:
    """Those that `report.runs` names or implies."""
    for folder in settings.report.runs:
        if not folder.is_dir():
            raise InputError(f"report.runs: {folder} is not a folder. Name the output_dir of earlier runs.")
    implied = settings.output_dir if settings.output_dir.exists() else settings.output_dir.parent
    return find_records(settings.report.runs or [implied])


def write_report(records: Sequence[RunRecord], settings: Report, folder: Path) -> str:
    """Returns the main tables as text, and where the page is."""
    comparisons, sheets = compare(records), stored_sheets(records)
    tables = _rating_tables(records, sheets, settings) if sheets else {}
    if not (comparisons or tables):
        raise InputError("there are no scored runs to report on. Set report.runs=[FOLDER,...].")
    images: dict[str, bytes] = {}
    for comparison in comparisons:
        prefix = f"{_file_name(comparison.name)}-" if len(comparisons) > 1 else ""
        resampled = resample(comparison, settings.resamples)
        tables |= {prefix + name: table for name, table in _tables(comparison, resampled, settings)}
        if by_size := curves_by_size(comparison, settings.resamples):
            tables[f"{prefix}sizes"] = sizes_table(comparison.name, by_size)
        drawn = draw_figures(comparison, resampled, by_size)
        images |= {prefix + _file_name(name): image for name, image in drawn.items()}
    tables |= _averaged_tables(comparisons)
    tables |= published_tables(comparisons)

    for name, table in tables.items():
        table.write(folder, name)
    for name, image in images.items():
        (folder / f"{name}.png").write_bytes(image)
    templates = jinja2.Environment(loader=jinja2.FileSystemLoader(Path(__file__).parent / "page"), autoescape=True)
    page = templates.get_template("report.html").render(
        title=", ".join(dict.fromkeys(record.experiment for record in records)),
        tables=tables,
        images={name: base64.b64encode(image).decode() for name, image in images.items()},
        browser=[_browser_data(comparison, settings.sentences, labels_by_item(sheets)) for comparison in comparisons],
    )
    write_text(folder / "index.html", page)
    printed = [name for name in tables if name.endswith("main")] + [
        name for name in tables if name.startswith("rating")
    ]
    return "\n\n".join([*(tables[name].text() for name in printed), f"Report: {folder / 'index.html'}"])


def _rating_tables(records: Sequence[RunRecord], sheets: Sheets, settings: Report) -> dict[str, Table]:
    """Over all test sets together, and then for each."""
    parts = [rated for comparison in compare_lists(records) if (rated := Rated.of(comparison, sheets))]
    tables = whole.tables(settings) if parts and (whole := Rated.joined(parts)).counts else {}
    if agreement := agreement_table(sheets):
        tables["ratings-agreement"] = agreement
    for part in parts if len(parts) > 1 else ():
        tables |= {f"{_file_name(part.name)}-{name}": table for name, table in part.tables(settings).items()}
    return tables


def _file_name(name: str) -> str:
    return re.sub(r"[^\w.-]+", "-", name)


def _speed_notes(comparison: Comparison) -> list[str]:
    rows_of: dict[str, list[str]] = {}
    for system in comparison.systems:
        timed = (record for record in system.records if record.metrics.get("tokens_per_second"))
        for device in {record.environment.get("device", "an unrecorded device") for record in timed}:
            rows_of.setdefault(device, []).append(system.label)
    if len(rows_of) == 1:
        return [f"Tokens/s was measured on {device}." for device in rows_of]
    return [f"Tokens/s was measured on {device} for: {', '.join(rows)}." for device, rows in rows_of.items()]


def _tables(comparison: Comparison, resampled: Resampled, settings: Report) -> Iterator[tuple[str, Table]]:
    means = {system.label: system.means for system in comparison.systems}
    spreads = {system.label: system.spreads for system in comparison.systems}

    def table(title: str, keys: Sequence[str], notes: Sequence[str] = ()) -> Table:
        return _table(comparison.name + title, keys, means, spreads, comparison.records, notes)

    humans = {name: row for record in comparison.records for name, row in record.companions.items() if name == HUMANS}
    yield "main", _table(comparison.name, columns.MAIN, means | humans, spreads, comparison.records)
    yield "significance", significance_table(comparison, resampled, settings.against)
    warnings = dict.fromkeys(warning for record in comparison.records for warning in record.warnings)
    notes = [*_speed_notes(comparison), f"BLEU: {comparison.first.bleu_signature}", *warnings]
    yield "details", table(": further metrics", columns.DETAILS, notes)
    if columns.present(columns.DISTINCT, means.values()):
        yield "distinct", table(": distinct n-grams (%)", columns.DISTINCT)
    if columns.present(["madll"], means.values()):
        yield "madll", table(": overcorrection", columns.OVERCORRECTION)


def _averaged_tables(comparisons: Sequence[Comparison]) -> Iterator[tuple[str, Table]]:
    for split in ("test", "valid"):
        group = [comparison for comparison in comparisons if comparison.first.split == split]
        if len(group) > 1 and (means := average(group)):
            title = f"Mean of {', '.join(comparison.name for comparison in group)}"
            records = [record for comparison in group for record in comparison.records]
            yield f"mean-{split}-main", _table(title, columns.MAIN, means, {}, records)
            yield (
                f"mean-{split}-distinct",
                _table(f"{title}: distinct n-grams (%)", columns.DISTINCT, means, {}, records),
            )


def _table(
    title: str, keys: Sequence[str], means: Rows, spreads: Rows, records: list[RunRecord], notes: Sequence[str] = ()
) -> Table:
    users = {key: column for record in records for key, column in record.columns.items()}
    shown = columns.present(keys, means.values(), users if keys is columns.MAIN else None)
    with_pll = (record.parameters for record in records if "pll_mean" in record.metrics)
    return score_table(title, shown, means, spreads, [*columns.pll_notes(with_pll, shown), *notes])


def _browser_data(comparison: Comparison, sentences: int, labels: dict[str, list[str]]) -> dict[str, Any]:
    def remark(nbest: NBestList, candidate: Candidate) -> str:
        rated = [f"rated: {label}" for label in dict.fromkeys(labels.get(item_id(nbest.source, candidate.text), ()))]
        return "; ".join(filter(None, [*rated, nbest.remark(candidate)]))

    systems, sources = [], []
    for system in comparison.systems:
        lists, record = read_lists(system.nbest_files[0])[:sentences], system.records[0]
        explained = system.reranker is None and EXPLANATIONS in record.files
        systems.append(
            {
                "label": system.label,
                "lists": [
                    [[candidate.text, candidate.score, remark(nbest, candidate)] for candidate in nbest.candidates]
                    for nbest in lists
                ],
                "explanations": read_json(record.folder / EXPLANATIONS)[:sentences] if explained else [],
            }
        )
        sources = [nbest.source for nbest in lists]
    references = [column[:sentences] for column in read_references(comparison.first)]
    return {"name": comparison.name, "sources": sources, "references": references, "systems": systems}
