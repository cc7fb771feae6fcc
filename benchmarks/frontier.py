"""Run +sweep=frontier and +sweep=guard with T5-small, English to German, and write one figure and their tables."""

import argparse
import dataclasses
from pathlib import Path

from benchmarks.inputs import ENCODER, domain_arguments, run_command
from benchmarks.timing import machine
from pipeline.config.sections import Report
from pipeline.report import columns
from pipeline.report.figures.drawing import files_of
from pipeline.report.figures.kinds import Figures
from pipeline.report.figures.plot import Plot
from pipeline.report.results import Comparison, compare
from pipeline.report.tables.scores import ScoreTables
from pipeline.report.tables.table import score_table
from pipeline.runs.records import find_records

_COMMON = ["-m", "model=t5_small", "search.beam=10", "metrics=surface", "mlflow.enabled=false", "cache_dir=cache"]
_COMMON += ["metrics.adequacy=true", f"metrics.adequacy_model={ENCODER}", "report.resamples=10"]
_COMMON += ["search.max_len_a=2", "search.max_len_b=10"]  # so that a candidate that loops costs no method much time
_KEYS = (
    "dp",
    "drift",
    "wrong_numbers",
    "bleu_at_1",
    "bleu_at_n",
    "ref_bleu",
    "joint_bleu_less_one",
    "tokens_per_second",
)


def measure(sweep: str, folder: Path, sentences: int, scratch: Path) -> Comparison:
    """One sweep's runs on a corpus."""
    output = scratch / f"{folder.name}-{sweep}"
    given = [*_COMMON, *domain_arguments(folder.name, folder, ("en", "de"), scratch), f"domain.max_test={sentences}"]
    run_command([*given, f"+sweep={sweep}", f"output_dir={output}"], scratch)
    return dataclasses.replace(compare(find_records([output]))[0], name=folder.name)


def _table(title: str, comparison: Comparison) -> str:
    means = {system.records[0].name: system.means for system in comparison.systems}
    return score_table(f"{title}: {comparison.name}", columns.present(_KEYS, means.values()), means, {}).markdown()


def main() -> None:
    parser = argparse.ArgumentParser("python -m benchmarks.frontier", description=__doc__)
    parser.add_argument("corpora", type=Path, nargs="+", help="folders with train.en, train.de and so on")
    parser.add_argument("--sentences", type=int, default=40, help="the first so many of their test sets")
    parser.add_argument("--scratch", type=Path, default="results/frontier", help="for the runs and their cache")
    parser.add_argument("--output", type=Path, default="results")
    options = parser.parse_args()
    options.scratch.mkdir(parents=True, exist_ok=True)
    given = options.sentences, options.scratch.resolve()
    comparisons = [measure("frontier", folder, *given) for folder in options.corpora]
    panels = [
        dataclasses.replace(panel, title=comparison.name)
        for comparison in comparisons
        for panel in Figures(ScoreTables(comparison, Report(), {})).frontier().panels
    ]
    (options.output / "frontier.png").write_bytes(files_of(Plot("", panels), width=9)["png"])
    tables = [_table("The frontier", comparison) for comparison in comparisons]
    tables.append(_table("The paper's perturbations and the guard", measure("guard", options.corpora[0], *given)))
    note = f"T5-small, N = 10, one seed, the first {options.sentences} test sentences, on {machine()}\n"
    (options.output / "frontier.md").write_text("\n".join([*tables, note]), encoding="utf-8")


if __name__ == "__main__":
    main()
