"""Stage `report`: tables, figures and one page from finished runs."""

import logging
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

from pipeline.config.schema import Settings
from pipeline.config.sections import Report
from pipeline.errors import InputError
from pipeline.files.owned import claimed
from pipeline.report.analyses import BEAM40, Analysis, beam40_table, with_doubled_lists
from pipeline.report.bootstrap import Drawn
from pipeline.report.case_study import CaseStudy
from pipeline.report.claims import claims_tables
from pipeline.report.figures.drawing import files_of
from pipeline.report.figures.kinds import Figures
from pipeline.report.figures.plot import Plot
from pipeline.report.folder import FOLDER, PAGE, ReportFolder, remembered
from pipeline.report.mean import average, distinct, join
from pipeline.report.names import paper_names
from pipeline.report.rating.labels import labels_by_item, merged_sheets, stored_sheets
from pipeline.report.rating.tables import Rated, agreement_table
from pipeline.report.results import Comparison, chosen_rows, compare, compare_lists
from pipeline.report.significance import refuse_absent_base
from pipeline.report.sizes import curves_by_size, sizes_plot, sizes_table
from pipeline.report.tables.notes import annotated
from pipeline.report.tables.published import published_tables, verifications
from pipeline.report.tables.scores import ScoreTables
from pipeline.report.tables.setup import corpora_table, hyperparameters_table
from pipeline.report.tables.table import Table, as_csv, latex_table
from pipeline.report.webpage import browser_data, render_page
from pipeline.runs.records import RunRecord, find_records

log = logging.getLogger(__name__)

_MAIN_FILES = (PAGE, "main.md", "main.csv", "main.tex")


def report_on_runs(settings: Settings) -> None:
    """`stage=report`."""
    options = report_settings(settings, settings.output_dir)
    print(write_report(runs_to_report(options, settings.output_dir), options, settings.output_dir))


def report_settings(settings: Settings, output_dir: Path) -> Report:
    """The `report.*` settings of the command. Any that it leaves out are those of the folder's earlier report."""
    return remembered(output_dir / FOLDER, settings.report, settings.task.given)


def runs_to_report(settings: Report, output_dir: Path) -> list[RunRecord]:
    """The runs under `report.runs`, or else under `output_dir`."""
    for folder in settings.runs:
        if not folder.is_dir():
            raise InputError(f"report.runs: {folder} is not a folder. Name the output_dir of earlier runs.")
    return find_records(settings.runs or [output_dir if output_dir.exists() else output_dir.parent])


def check_report_folder(output_dir: Path) -> None:
    """Refuse, before any work, a folder in which a report would replace a user's files."""
    with claimed(output_dir / FOLDER) as folder:
        ReportFolder(folder).refuse_foreign(_MAIN_FILES)


class _Scored(NamedTuple):
    """A test set, or the mean of several."""

    prefix: str
    """Of its files' names."""
    scores: ScoreTables
    notes: Sequence[str] = ()


def _scored(comparisons: Sequence[Comparison], settings: Report, is_prefixed: bool) -> list[_Scored]:
    """Each test set, and then each split's mean."""
    found, drawn = [], Drawn()
    for comparison in comparisons:
        prefix = f"{_file_name(comparison.name)}-" * is_prefixed
        found.append(_Scored(prefix, ScoreTables(comparison, settings, chosen_rows(comparison), drawn)))
    for split in ("test", "valid"):
        if len(of_split := [comparison for comparison in comparisons if comparison.first.split == split]) < 2:
            continue
        test_sets, repeated = distinct(of_split)
        parts, left_out = join(test_sets)
        if len(test_sets) > 1 and parts[0].systems:
            scores = ScoreTables(average(parts), settings, {}, drawn)
            found.append(_Scored(f"mean-{split}-", scores, [*repeated, *left_out]))
        else:
            log.info("There is no mean over test sets. %s", " ".join([*repeated, *left_out]))
    return found


@dataclass
class _Contents:
    """What a report holds, by the names of its files."""

    tables: dict[str, tuple[Table, Mapping[str, str]]] = field(default_factory=dict)
    """Each with the paper's names for its rows."""
    plots: dict[str, Plot] = field(default_factory=dict)
    case_studies: dict[str, CaseStudy] = field(default_factory=dict)
    browser: list[dict[str, Any]] = field(default_factory=list)

    def add(self, tables: Iterable[tuple[str, Table | None]], names: Mapping[str, str], prefix: str = "") -> None:
        self.tables |= {prefix + name: (table, names) for name, table in tables if table}

    def add_of_rows(self, tables: Iterable[tuple[str, Table | None]], scored: _Scored, prefix: str) -> None:
        """Add tables of these rows, with the notes that all of them need."""
        comparison, names = scored.scores.comparison, scored.scores.names
        if noted := [(name, table.with_notes(scored.notes)) for name, table in tables if table]:
            self.add(annotated(noted, comparison.parts or [comparison], names).items(), names, prefix)

    def add_main(self, scored: _Scored) -> None:
        prefix, scores, _ = scored
        self.add_of_rows(scores.tables(), scored, prefix)
        self.add_of_rows([("table", beam40_table(scores))], scored, f"{BEAM40}-{prefix}")
        if (comparison := scores.comparison).parts:
            return
        self.plots |= {prefix + _file_name(name): plot for name, plot in Figures(scores).plots()}
        tables = [("hyperparameters", hyperparameters_table(comparison))]
        if by_size := curves_by_size(comparison, scores.settings.resamples):
            tables.append(("sizes", sizes_table(comparison.name, by_size)))
            self.plots[f"{prefix}sizes"] = sizes_plot(comparison.name, by_size, scores.names)
        tables += [("verification", verification.table()) for verification in verifications([comparison])]
        self.add_of_rows(tables, scored, prefix)
        if case_study := CaseStudy.of(scores):
            self.case_studies[f"{prefix}case-study"] = case_study
        self.browser.append(browser_data(scores, labels_by_item(stored_sheets(comparison.records))))

    def add_analysis(self, name: str, scored: _Scored) -> None:
        analysis, prefix = Analysis.named(name), f"{_file_name(name)}-{scored.prefix}"
        if f"{prefix}table" not in self.tables:  # as beam40's is, once it has been joined with the main rows
            self.add_of_rows(analysis.tables(scored.scores), scored, prefix)
        if not scored.scores.comparison.parts:
            self.plots |= {prefix + _file_name(figure): plot for figure, plot in analysis.plots(scored.scores)}

    def add_claims(self, scored: Mapping[str | None, Sequence[_Scored]]) -> None:
        """`claims` for each analysis's mean or only test set, and then a table for each test set if there are more."""
        overall = {name: found[-1] for name, found in scored.items() if found}
        groups = {"": {name: s for name, s in overall.items() if len(scored[name]) == 1 or s.scores.comparison.parts}}
        for name, found in scored.items():
            for test_set in (s for s in found if not s.scores.comparison.parts):
                groups.setdefault(test_set.prefix, {})[name] = test_set
        for prefix, group in groups.items():
            if group:
                tables = claims_tables({name: test_set.scores for name, test_set in group.items()})
                self.add_of_rows(tables, next(iter(group.values())), prefix)

    def add_ratings(self, records: Sequence[RunRecord], settings: Report) -> None:
        """The tables of ratings: for all test sets together, and then for each."""
        sheets = {
            comparison.name: (comparison, stored_sheets(comparison.records)) for comparison in compare_lists(records)
        }
        parts = [rated for comparison, labels in sheets.values() if (rated := Rated.of(comparison, labels))]
        if parts and (whole := Rated.joined(parts)).counts:
            self.add(whole.tables(settings).items(), paper_names(whole.systems, settings.names))
        self.add([("ratings-agreement", agreement_table(merged_sheets(labels for _, labels in sheets.values())))], {})
        for part in parts if len(parts) > 1 else ():
            names = paper_names(part.systems, settings.names)
            self.add(part.tables(settings).items(), names, f"{_file_name(part.name)}-")


def write_report(records: Sequence[RunRecord], settings: Report, output_dir: Path) -> str:
    """Write the report's folder. Returns what to print: the main tables, and where the page is."""
    with claimed(output_dir / FOLDER) as folder:
        report, contents = ReportFolder(folder), _contents(records, settings)
        report.save(_files(contents, settings, ", ".join(dict.fromkeys(run.experiment for run in records))), settings)
    printed = [name for name in contents.tables if name.endswith("main")]
    printed += [
        name for name in contents.tables if name.startswith(("rating", "claims")) or name.endswith("verification")
    ]
    return "\n\n".join([*(contents.tables[name][0].text() for name in printed), f"Report: {folder.path / PAGE}"])


def _files(contents: _Contents, settings: Report, title: str) -> dict[str, str | bytes]:
    files: dict[str, str | bytes] = {}
    for name, (table, names) in contents.tables.items():
        files |= table_files(table, name, names, settings.floats)
    for name, case_study in contents.case_studies.items():
        files |= case_study.files(name, settings.floats)
    images = {}
    for name, plot in contents.plots.items():
        forms = files_of(plot, settings.figure_width)
        forms |= {} if name in contents.tables else {"csv": as_csv(plot.data).encode()}  # or the table has its data
        files |= {f"{name}.{suffix}": content for suffix, content in forms.items()}
        images[name] = plot.caption, forms["png"]
    tables = {name: table for name, (table, _) in contents.tables.items()}
    return files | {PAGE: render_page(title, tables, images, contents.browser, contents.case_studies)}


def _contents(records: Sequence[RunRecord], settings: Report) -> _Contents:
    contents, names = _Contents(), dict.fromkeys(record.analysis for record in records if record.analysis)
    analyses = {name: compare([record for record in records if record.analysis == name]) for name in names}
    main = compare([record for record in records if not record.analysis])
    comparisons = [comparison for group in (main, *analyses.values()) for comparison in group]
    if stored_sheets(records):
        contents.add_ratings(records, settings)
    if not (comparisons or contents.tables):
        raise InputError("there are no scored runs to report on. Set report.runs=[FOLDER,...].")
    _check_columns(comparisons, settings)
    rows = (system.label for comparison in comparisons or compare_lists(records) for system in comparison.systems)
    refuse_absent_base(settings.against, dict.fromkeys(rows))

    main = [with_doubled_lists(comparison, analyses.get(BEAM40, ())) for comparison in main]
    scored: dict[str | None, list[_Scored]] = {None: _scored(main, settings, len(main) > 1)}
    for test_set in scored[None]:
        contents.add_main(test_set)
    for name, test_sets in analyses.items():
        is_prefixed = len({comparison.name for comparison in (*main, *test_sets)}) > 1
        scored[name] = _scored(*Analysis.named(name).arranged(test_sets, settings), is_prefixed)
        for test_set in scored[name]:
            contents.add_analysis(name, test_set)
    if any(comparison.is_of_protocol for comparison in main):
        contents.add_claims(scored)
    contents.add([("corpora", corpora_table(main))], {})
    contents.tables |= {name: (table, shown) for name, table, shown in published_tables(main, analyses)}
    return contents


def table_files(table: Table, name: str, names: Mapping[str, str], as_float: bool) -> dict[str, str]:
    """A table's Markdown, CSV and LaTeX files, by name. LaTeX shows these `names` in place of the rows' labels."""
    forms = {"md": table.markdown(), "csv": table.csv(), "tex": latex_table(table, name, names, as_float)}
    return {f"{name}.{suffix}": text for suffix, text in forms.items()}


def _check_columns(comparisons: Sequence[Comparison], settings: Report) -> None:
    rows = [system.means for comparison in comparisons for system in comparison.systems]
    measured = dict.fromkeys(key for row in rows for key, value in row.items() if value is not None)
    if unknown := [key for key in settings.columns if key not in measured and comparisons]:
        raise InputError(
            f"report.columns: these runs have no value of {unknown[0]}. Choose from {', '.join(measured)}. "
            "stage=report writes the report again."
        )


def _file_name(name: str) -> str:
    return re.sub(r"[^\w.-]+", "-", name)
