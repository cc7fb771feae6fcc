"""The tables of an experiment's setup: each row's hyperparameters, and the corpora's statistics."""

from collections.abc import Iterator, Sequence

from pipeline.report.matching import brief, lists_parameters
from pipeline.report.names import model_name, symbol
from pipeline.report.results import Comparison
from pipeline.report.tables.notes import on_test_sets
from pipeline.report.tables.table import Data, Table
from pipeline.report.tuned import KNN_KEYS, tuned_keys, tuning_columns
from pipeline.runs.records import RunRecord
from pipeline.runs.run_files import read_references

_HYPERPARAMETERS = (*KNN_KEYS, "search.p", "perturbation.h", "perturbation.h_m", "perturbation.h_s")
_CORPUS_HEADINGS = {
    "corpus": "corpus",
    "languages": "Src-Tgt",
    "train_pairs": "#train",
    "datastore_keys": "#keys",
    "valid_sentences": "#valid",
    "test_sentences": "#test",
}


def hyperparameters_table(comparison: Comparison) -> Table | None:
    """The paper's hyperparameters as each row ran with them, and any other tuned setting. None if no row has any."""
    systems = [system for system in comparison.systems if system.reranker is None]
    used = [lists_parameters(system.records[0].description) for system in systems]
    wanted = dict.fromkeys([*_HYPERPARAMETERS, *tuned_keys(comparison.records)])
    if not (keys := [key for key in wanted if any(key in values for values in used)]):
        return None
    rows, data = [], Data()
    for system, values in zip(systems, used, strict=True):
        tuned = tuned_keys(system.records)
        cells = (brief(key, values[key], digits=3) + "*" * (key in tuned) if key in values else "-" for key in keys)
        rows.append([system.label, *cells])
        data.append(
            {"method": system.label, **{key: values.get(key) for key in keys}, **tuning_columns(system.records)}
        )
    header, notes = ["method", *map(symbol, keys)], ["A star marks a tuned value."]
    return Table(f"{comparison.name}: hyperparameters", header, rows, data, notes, is_nested=comparison.is_of_protocol)


def corpora_table(comparisons: Sequence[Comparison]) -> Table | None:
    """A line for each test set and datastore. None if no run has translated a corpus."""
    lines: dict[tuple[str | int | None, ...], None] = {}
    for comparison in comparisons:
        for systems in comparison.by_model:
            records = [run for row in systems for run in row.records if not run.parameters.get("score.nbest")]
            lines |= dict.fromkeys(_corpus_lines(comparison, records, len(comparison.by_model) > 1))
    data: Data = [dict(zip(_CORPUS_HEADINGS, line, strict=True)) for line in lines]
    rows = [[f"{value:,}" if isinstance(value, int) else value or "-" for value in line] for line in lines]
    note = (
        "#train counts the pairs in the datastore after cleaning, and #keys their target tokens. #valid counts the "
        "sentences that tuning used, and #test those that were translated. A dash means that the runs do not say."
    )
    header = list(_CORPUS_HEADINGS.values())
    if not rows:
        return None
    return Table("Statistics of the corpora", header, rows, data, [note, *on_test_sets(comparisons)], text_columns=2)


def _corpus_lines(
    comparison: Comparison, records: Sequence[RunRecord], names_model: bool
) -> Iterator[tuple[str | int | None, ...]]:
    if not records:
        return
    first = records[0]
    name = first.domain + " (valid)" * (first.split == "valid") + f" ({model_name(first)})" * names_model
    winners = (winner for record in records for winner in record.config["task"].get("winners") or ())
    valid = max((winner.get("sentences") or 0 for winner in winners if winner.get("corpus") == first.domain), default=0)
    languages, test = "-".join(map(str.capitalize, first.languages)), len(read_references(comparison.first)[0])
    sizes = [record.datastore_size for record in records if record.datastore_size]
    for size in [size for size in sizes if size.get("keys")] or sizes or [{}]:  # subset retrieval counts no keys
        yield name, languages, size.get("pairs"), size.get("keys"), valid or None, test
