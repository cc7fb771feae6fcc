"""How many of T5-small's and T5-base's candidates are right.

Without --labels it makes the lists and a blind sheet. With the filled sheets it writes results/rated.md.
"""

import argparse
import dataclasses
import itertools
import json
import statistics
from pathlib import Path

from tabulate import tabulate

import pipeline
from benchmarks.inputs import ENCODER, T5_BASE, run_command, sample_arguments, short_sentences
from pipeline.config.sections import Report
from pipeline.report import columns
from pipeline.report.rating.labels import GOOD, Sheets, items_of, labels_by_item, stored_sheets
from pipeline.report.rating.tables import Rated, agreement_table, lists_to_rate
from pipeline.report.results import Comparison, compare_lists
from pipeline.report.tables.table import Table, score_table
from pipeline.runs.records import find_records

_COMMON = ["search.beam=10", "metrics=surface", "metrics.companions=false", "mlflow.enabled=false", "cache_dir=cache"]
_COMMON += ["metrics.adequacy=true", f"metrics.adequacy_model={ENCODER}", "report.resamples=10"]
_JUDGE = f"judge=translation_model judge.path={T5_BASE}"
_RANDOMIZE = "method=dbs_knn_randomize retrieval=subset"
_BEAM, _EXAMPLE = "beam search", "example"
_SYSTEMS = {
    "t5_small": {
        _BEAM: "method=baseline",
        "recommended": "method=recommended",
        "recommended, judged by T5-base": f"method=recommended {_JUDGE}",
        "epsilon_knn_spread": "method=epsilon_knn_spread",
        "dbs_knn_randomize": _RANDOMIZE,
        "dbs_knn_randomize, filtered by T5-base": f"{_RANDOMIZE} {_JUDGE} judge.margin=0.3",
    },
    "t5_base": {_BEAM: "method=baseline", "recommended": "method=recommended"},
}
_REPORT = Report(against=_BEAM, resamples=10_000)


def _translate(model: str, name: str, domain: list[str], scratch: Path) -> None:
    grids = f"sweep.grids={json.dumps(list(_SYSTEMS[model].values()))}"
    run_command(["-m", f"model={model}", *_COMMON, *domain, grids, f"output_dir=runs/{model}/{name}"], scratch)


def _example_pair() -> tuple[str, str]:
    """The README's: the first of Plone's test lines that is a single sentence of six words or more."""
    pairs = pipeline.read_pairs("plone:test", source_lang="en", target_lang="de")
    return next((source, target) for source, target in pairs if len(source.split()) >= 6 and ". " not in source)


def _comparison(model: str, name: str, scratch: Path) -> Comparison:
    """A sweep's rows, under the names in `_SYSTEMS`."""
    (found,) = compare_lists(find_records([scratch / "runs" / model / name]))
    named = zip(found.systems, _SYSTEMS[model], strict=True)
    return Comparison(name, [dataclasses.replace(system, label=label) for system, label in named])


def _tables(model: str, comparisons: list[Comparison], sheets: Sheets) -> list[Table]:
    parts = [rated for comparison in comparisons if (rated := Rated.of(comparison, sheets))]
    tables = list(dataclasses.replace(Rated.joined(parts), name=model).tables(_REPORT).values())
    by_corpus = {part.name: part.inference(_REPORT).scores for part in parts}
    rows = [[row] for row in _SYSTEMS[model]]
    for cells, scores in itertools.product(rows, by_corpus.values()):
        cells.append(" / ".join(f"{scores[cells[0]][key] or 0:.0f}" for key in (GOOD, "meaning")))
    tables.append(Table(f"{model}: good / errors of meaning, by corpus", ["method", *by_corpus], rows, []))
    means = {}
    for systems in zip(*(comparison.systems for comparison in comparisons), strict=True):
        keys = ("dp", "drift", "bleu_at_1", "bleu_at_n")
        values = {key: statistics.fmean(system.values(key)[0] for system in systems) for key in keys}
        means[systems[0].label] = dict[str, float | None](values)
    shown = columns.present(columns.MAIN, means.values())
    return [*tables, score_table(f"{model}: metrics of the same lists, as means over the corpora", shown, means, {})]


def _example(comparison: Comparison, sheets: Sheets) -> str:
    labels, marked = labels_by_item(sheets), {}
    for row, (nbest,) in lists_to_rate(comparison).items():
        given = (labels[item][0] for item in items_of(nbest))
        pairs = zip(nbest.texts, given, strict=True)
        marked[row] = [text if label == GOOD else f"{text} **✗ {label}**" for text, label in pairs]
    return f"### T5-base's lists for *{nbest.source}*\n\n{tabulate(marked, 'keys', 'pipe')}\n"


def _labels_for_judges(comparisons: list[Comparison], sheets: Sheets) -> str:
    """As JSON lines, the first rater's labels of the candidates that no judge has chosen."""
    labels, by_source = labels_by_item(sheets), dict[str, dict[str, str]]()
    for lists in map(lists_to_rate, comparisons):
        for nbest in itertools.chain(*(lists[row] for row in (_BEAM, "recommended", "epsilon_knn_spread"))):
            given = (labels[item][0] for item in items_of(nbest))
            by_source.setdefault(nbest.source, {}).update(zip(nbest.texts, given, strict=True))
    return "".join(json.dumps({"source": source, "labels": found}) + "\n" for source, found in by_source.items())


def main() -> None:
    parser = argparse.ArgumentParser("python -m benchmarks.rated", description=__doc__)
    parser.add_argument("corpora", type=Path, nargs="+", help="folders with train.en, train.de and so on")
    parser.add_argument("--sentences", type=int, default=20, help="of each test set, with 6 to 18 words")
    parser.add_argument("--labels", type=Path, nargs="+", help="the filled sheets, one for each rater")
    parser.add_argument("--scratch", type=Path, default="results/rated", help="for the runs, their cache and the sheet")
    parser.add_argument("--output", type=Path, default="results/rated.md")
    options = parser.parse_args()
    scratch = options.scratch.resolve()
    scratch.mkdir(parents=True, exist_ok=True)
    for folder in options.corpora:
        pairs = short_sentences(folder, "test", options.sentences)
        for model in _SYSTEMS:
            domain = sample_arguments(folder.name, folder.resolve() / "train", pairs, scratch)
            _translate(model, folder.name, domain, scratch)
    _translate("t5_base", _EXAMPLE, sample_arguments(_EXAMPLE, "plone:train", [_example_pair()], scratch), scratch)

    rate = ["stage=rate", "report.runs=runs", "mlflow.enabled=false", "output_dir=."]
    if not options.labels:
        every = 1 + options.sentences * len(options.corpora)
        run_command([*rate, "rate.sheet=sheet.csv", f"rate.sentences={every}"], scratch)
        return print(f"Fill in a copy of {scratch / 'sheet.csv'}, and give it as --labels.")
    run_command([*rate, f"labels=[{','.join(str(path.resolve()) for path in options.labels)}]"], scratch)
    sheets, tables = stored_sheets(find_records([scratch / "runs"])), []
    compared = {model: [_comparison(model, folder.name, scratch) for folder in options.corpora] for model in _SYSTEMS}
    for model, comparisons in compared.items():
        tables += _tables(model, comparisons, sheets)
    (scratch / "t5-small.jsonl").write_text(_labels_for_judges(compared["t5_small"], sheets), encoding="utf-8")
    tables += filter(None, [agreement_table(sheets)])
    title = "# Rated lists\n\n[Results](../docs/results.md#how-many-candidates-are-right) explains these tables.\n"
    example = _example(_comparison("t5_base", _EXAMPLE, scratch), sheets)
    options.output.write_text("\n".join([title, *(table.markdown() for table in tables), example]), encoding="utf-8")


if __name__ == "__main__":
    main()
