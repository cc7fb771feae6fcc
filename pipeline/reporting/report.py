"""Stage `report`: tables, figures and one page from finished runs."""

import base64
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import jinja2

from pipeline.errors import InputError
from pipeline.files.storage import write_bytes, write_text
from pipeline.rating.shares import Sheets, labels_by_item
from pipeline.reporting.browser import browser_data
from pipeline.reporting.figures.drawing import files_of
from pipeline.reporting.figures.kinds import Figures
from pipeline.reporting.figures.plot import Plot
from pipeline.reporting.latex import latex_table
from pipeline.reporting.names import paper_names
from pipeline.reporting.published import published_tables
from pipeline.reporting.rating_record import stored_sheets
from pipeline.reporting.ratings import Rated, agreement_table
from pipeline.reporting.records import RunRecord, find_records
from pipeline.reporting.results import Comparison, average, compare, compare_lists
from pipeline.reporting.score_tables import ScoreTables
from pipeline.reporting.sizes import curves_by_size, sizes_plot, sizes_table
from pipeline.reporting.tables import Table, as_csv
from pipeline.reporting.tuning import chosen_rows
from pipeline.reporting.verification import verifications
from pipeline.stages.sections import Report
from pipeline.stages.settings import Settings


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


@dataclass
class _Contents:
    """What a report holds, by the names of its files."""

    tables: dict[str, tuple[Table, Mapping[str, str]]] = field(default_factory=dict)
    """Each with the paper's names for its rows."""
    plots: dict[str, Plot] = field(default_factory=dict)
    browser: list[dict[str, Any]] = field(default_factory=list)

    def add(self, tables: Iterable[tuple[str, Table]], names: Mapping[str, str], prefix: str = "") -> None:
        self.tables |= {prefix + name: (table, names) for name, table in tables}

    def add_test_set(self, scores: ScoreTables, prefix: str, sheets: Sheets) -> None:
        comparison = scores.comparison
        self.add(scores.tables(), scores.names, prefix)
        self.plots |= {prefix + _file_name(name): plot for name, plot in Figures(scores).plots()}
        if by_size := curves_by_size(comparison, scores.settings.resamples):
            self.add([("sizes", sizes_table(comparison.name, by_size))], scores.names, prefix)
            self.plots[f"{prefix}sizes"] = sizes_plot(comparison.name, by_size, scores.names)
        self.browser.append(browser_data(scores, labels_by_item(sheets)))


def write_report(records: Sequence[RunRecord], settings: Report, folder: Path) -> str:
    """Returns the main tables as text, and where the page is."""
    contents = _contents(records, settings)
    for name, (table, names) in contents.tables.items():
        write_table(table, folder, name, names, settings.floats)
    images = {}
    for name, plot in contents.plots.items():
        files = files_of(plot, settings.figure_width)
        files |= {} if name in contents.tables else {"csv": as_csv(plot.data).encode()}  # or the table has its data
        for suffix, content in files.items():
            write_bytes(folder / f"{name}.{suffix}", content)
        images[name] = plot.caption, base64.b64encode(files["png"]).decode()
    tables = {name: table for name, (table, _) in contents.tables.items()}
    title = ", ".join(dict.fromkeys(record.experiment for record in records))
    templates = jinja2.Environment(loader=jinja2.FileSystemLoader(Path(__file__).parent / "page"), autoescape=True)
    page = templates.get_template("report.html")
    write_text(folder / "index.html", page.render(title=title, tables=tables, images=images, browser=contents.browser))
    printed = [name for name in tables if name.endswith("main")]
    printed += [name for name in tables if name.startswith("rating") or name.endswith("verification")]
    return "\n\n".join([*(tables[name].text() for name in printed), f"Report: {folder / 'index.html'}"])


def _contents(records: Sequence[RunRecord], settings: Report) -> _Contents:
    contents, comparisons, sheets = _Contents(), compare(records), stored_sheets(records)
    if by_sources := compare_lists(records) if sheets else []:
        names = paper_names(by_sources[0].systems, settings.names)
        contents.add(_rating_tables(by_sources, sheets, settings).items(), names)
    if not (comparisons or contents.tables):
        raise InputError("there are no scored runs to report on. Set report.runs=[FOLDER,...].")
    _check_columns(comparisons, settings)
    for comparison in comparisons:
        prefix = f"{_file_name(comparison.name)}-" if len(comparisons) > 1 else ""
        contents.add_test_set(ScoreTables(comparison, settings, chosen_rows(comparison)), prefix, sheets)
    for split in ("test", "valid"):
        test_sets = [comparison for comparison in comparisons if comparison.first.split == split]
        if len(test_sets) > 1 and (mean := average(test_sets)).systems:
            scores = ScoreTables(mean, settings, {})
            contents.add(scores.tables(), scores.names, f"mean-{split}-")
    contents.tables |= {name: (table, names) for name, table, names in published_tables(comparisons)}
    for verification in verifications(comparisons):
        prefix = f"{_file_name(verification.name)}-" if len(comparisons) > 1 else ""
        contents.add([("verification", verification.table())], {}, prefix)
    return contents


def write_table(table: Table, folder: Path, name: str, names: Mapping[str, str], as_float: bool) -> None:
    """As Markdown, CSV and LaTeX, which has these names for the rows."""
    latex = latex_table(table, name, names, as_float)
    for suffix, text in (("md", table.markdown()), ("csv", table.csv()), ("tex", latex)):
        write_text(folder / f"{name}.{suffix}", text)


def _check_columns(comparisons: Sequence[Comparison], settings: Report) -> None:
    rows = [system.means for comparison in comparisons for system in comparison.systems]
    measured = dict.fromkeys(key for row in rows for key, value in row.items() if value is not None)
    if unknown := [key for key in settings.columns if key not in measured and comparisons]:
        raise InputError(
            f"report.columns: these runs have no value of {unknown[0]}. Choose from {', '.join(measured)}. "
            "stage=report writes the report again."
        )


def _rating_tables(by_sources: Sequence[Comparison], sheets: Sheets, settings: Report) -> dict[str, Table]:
    """Over all test sets together, and then for each."""
    parts = [rated for comparison in by_sources if (rated := Rated.of(comparison, sheets))]
    tables = whole.tables(settings) if parts and (whole := Rated.joined(parts)).counts else {}
    if agreement := agreement_table(sheets):
        tables["ratings-agreement"] = agreement
    for part in parts if len(parts) > 1 else ():
        tables |= {f"{_file_name(part.name)}-{name}": table for name, table in part.tables(settings).items()}
    return tables


def _file_name(name: str) -> str:
    return re.sub(r"[^\w.-]+", "-", name)
