"""Stage `rate`: writing a blind sheet from finished runs, or reading filled ones back."""

import itertools
import logging
import random
import time
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

from pipeline.config.schema import Settings
from pipeline.config.sections import Report
from pipeline.errors import InputError
from pipeline.files.reading import Encoding
from pipeline.report.rating.labels import LABELS, RatingRecord, Sheets, items_of
from pipeline.report.rating.sheets import ToRate, as_shown, read_sheet, write_sheet
from pipeline.report.rating.tables import Rated, lists_to_rate
from pipeline.report.report import check_report_folder, report_settings, runs_to_report, write_report
from pipeline.report.results import Comparison, compare_lists
from pipeline.report.significance import refuse_absent_base
from pipeline.report.tracking import track
from pipeline.runs.records import REFERENCES, RunRecord
from pipeline.runs.run_files import read_references
from pipeline.scoring.base import Scores

log = logging.getLogger(__name__)


def rate(settings: Settings) -> None:
    """`stage=rate`."""
    options = report_settings(settings, settings.output_dir)
    records = runs_to_report(options, settings.output_dir)
    comparisons = compare_lists(records)
    if not comparisons:
        raise InputError("there are no lists with their sources to rate. Set report.runs=[FOLDER,...].")
    if without := len(records) - len({record.uid for comparison in comparisons for record in comparison.records}):
        log.warning("%d runs are left out: they have no sources, or a later run repeats them.", without)
    if not settings.labels:
        return _write_blank(settings, comparisons)
    sheets = _read_sheets(settings.labels, Encoding(settings.domain.encoding, strict=False), comparisons)
    refuse_absent_base(options.against, dict.fromkeys(row.label for part in comparisons for row in part.systems))
    check_report_folder(settings.output_dir)
    now = time.time()
    ratings = [rating for comparison in comparisons for rating in _ratings(comparison, sheets, options, now)]
    if not ratings:
        raise InputError(
            f"{settings.labels[0]} has no label for a whole list of these runs. Fill in its column label, keep the "
            "rows that you leave empty, and set report.runs to the runs that it was made from."
        )
    for record, rating in ratings:
        rating.write(record)
    print(write_report(records, options, settings.output_dir))
    if settings.mlflow.enabled:
        track(settings.mlflow.tracking_uri, ratings[0][0].folder.parent, [record for record, _ in ratings])


def _write_blank(settings: Settings, comparisons: Sequence[Comparison]) -> None:
    options = settings.rate
    in_turns = itertools.zip_longest(*(_shuffled(comparison, options.seed) for comparison in comparisons))
    sample = list(itertools.islice(filter(None, itertools.chain.from_iterable(in_turns)), options.sentences))
    path = options.sheet or settings.output_dir / "sheet.xlsx"
    rows = write_sheet(path, sample, options.seed)
    print(f"Sheet: {path}, with {rows} candidates for {len(sample)} sentences. Give each a label:\n")
    print("\n".join(f"{label:<10}{meaning}" for label, meaning in LABELS.items()))
    print(f"\nThen repeat this command with labels={path}, or a list of files for several raters.")


def _shuffled(comparison: Comparison, seed: int) -> list[ToRate]:
    """Each different source of a test set, in an order that does not depend on the systems."""
    scored = next((record for record in comparison.records if REFERENCES in record.files), None)
    references = read_references(scored)[0] if scored else None
    sentences: dict[str, ToRate] = {}
    for number, lists in enumerate(zip(*lists_to_rate(comparison).values(), strict=True)):
        source, candidates = lists[0].source, [text for nbest in lists for text in nbest.texts]
        if source.strip():
            sentences.setdefault(source, ToRate(source, references[number] if references else "", candidates))
    return random.Random(seed).sample(list(sentences.values()), len(sentences))


def _read_sheets(paths: Sequence[Path], encoding: Encoding, comparisons: Sequence[Comparison]) -> Sheets:
    """Labels go by the ids, so it does not matter what a spreadsheet has made of the texts."""
    every_list = (nbest for part in comparisons for lists in lists_to_rate(part).values() for nbest in lists)
    texts = {
        item: as_shown(text) for nbest in every_list for item, text in zip(items_of(nbest), nbest.texts, strict=True)
    }
    if len({path.resolve() for path in paths}) < len(paths):
        raise InputError("labels names a file twice, which would count its rater twice. Give each sheet once.")
    names = [path.name for path in paths]
    sheets: dict[str, dict[str, str | None]] = {}
    for path in paths:
        rows = read_sheet(path, encoding)
        on_the_sheet = {texts[row.item] for row in rows if row.item in texts} - {""}
        labels = sheets[path.name if names.count(path.name) == 1 else str(path)] = {}
        for row in rows:
            if row.candidate in on_the_sheet and row.candidate != texts.get(row.item, row.candidate):
                raise InputError(f"{row.place} has another row's candidate. Undo any sorting of only some columns.")
            if row.label and labels.get(row.item) not in (None, row.label):
                raise InputError(f"{row.place} repeats a candidate with another label. Give each rater a file.")
            labels[row.item] = row.label or labels.get(row.item)
        if unknown := len(labels.keys() - texts.keys()):
            log.warning("%s: %d of %d candidates are in none of these runs.", path, unknown, len(labels))
    return sheets


def _ratings(
    comparison: Comparison, sheets: Sheets, settings: Report, now: float
) -> Iterator[tuple[RunRecord, RatingRecord]]:
    """Each rated run's labels and figures. The test set's other runs keep any earlier labels, but no figures."""
    if not (rated := Rated.of(comparison, sheets)):
        return
    lists, scores = lists_to_rate(comparison), rated.inference(settings).scores
    for record in {record.uid: record for system in comparison.systems for record in system.repeats}.values():
        earlier, metrics, items = RatingRecord.of(record), Scores(), set[str]()
        for system in (system for system in rated.systems if system.records[0].uid == record.uid):
            prefix = f"{system.reranker}/rated/" if system.reranker else "rated/"
            metrics |= {prefix + key: value for key, value in scores[system.label].items()}
            items.update(item for nbest in lists[system.label] for item in items_of(nbest))
        labels = {name: {item: sheet[item] for item in sheet if item in items} for name, sheet in sheets.items()}
        if items:
            yield record, RatingRecord(record.uid, labels, metrics, now)
        elif earlier:
            yield record, replace(earlier, metrics={})
