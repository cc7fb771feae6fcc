"""Tune the paper's twelve methods on T5-small, English to German, and write their table for each corpus."""

import argparse
import dataclasses
from collections.abc import Iterator
from pathlib import Path

from tabulate import tabulate

from benchmarks.inputs import domain_arguments, run_command
from pipeline.config.tuned import Tuned
from pipeline.report.bootstrap import interval, resample
from pipeline.report.results import Comparison, compare
from pipeline.runs.records import find_records

_PAIRS = 5000  # of each training set
_COMMON = "-m model=t5_small index=ivfpq metrics=surface mlflow.enabled=false cache_dir=cache"
_COMMON += " search.max_len_a=2 search.max_len_b=10"
_KNN = "+sweep=knn search.beam=4 knn.k=16,64 knn.weight=0.3,0.5,0.7 knn.temperature=50,150"
_NOISE = "perturbation.h_m=0.01,0.03 perturbation.h_s=0.025"
_MAGNITUDES = (  # in turn, each with the winners so far
    "+sweep=nucleus search.p=0.6,0.9",
    f"+sweep=static method=dbs_knn_static,dbs_knn_adaptive {_NOISE}",
    f"+sweep=static method=nucleus_knn_static,nucleus_knn_adaptive search.p=0.6 {_NOISE}",
    "+sweep=randomize perturbation.h=1.5,3",
    "+sweep=randomize method=nucleus_knn_randomize search.p=0.6 perturbation.h=1.5,3",
)
_HEADINGS = {"dp": "DP", "bleu_at_1": "BLEU@1", "bleu_at_n": "BLEU@20"}
_PLAIN_HEADINGS = {"merged_bleu": "Merged", "ref_bleu": "RefBLEU", "deq": "DEQ"}


def measure(folder: Path, sentences: int, tuning_sentences: int, scratch: Path) -> tuple[Comparison, Tuned]:
    """The table's runs, and the values that were chosen for them."""
    name = folder.name
    given, tuned = [*_COMMON.split(), *domain_arguments(name, folder, ("en", "de"), scratch, _PAIRS)], "null"
    for number, sweep in enumerate((_KNN, *_MAGNITUDES)):
        count = tuning_sentences * (2 if sweep == _KNN else 1)  # its short lists cost less
        output = f"{name}-tuning/{number}"
        run_command(
            [*given, *sweep.split(), f"domain.max_test={count}", f"tuned={tuned}", f"output_dir={output}"], scratch
        )
        tuned = f"{output}/tuned.yaml"
    table = ["+sweep=table", "explain=0", f"domain.max_test={sentences}", f"tuned={tuned}", f"output_dir={name}"]
    run_command([*given, *table], scratch)
    return dataclasses.replace(compare(find_records([scratch / name]))[0], name=name), Tuned.read(scratch / tuned)


def _rows(comparison: Comparison, tuned: Tuned) -> Iterator[list[str]]:
    resampled = resample(comparison, _HEADINGS, 1000)
    for system in comparison.systems:
        means, samples = system.means, resampled[system.label]
        values = tuned.shared if system.method == "knn" else tuned.methods.get(system.method, {})
        cells = [f"`{system.method}`", " ".join(f"{key.partition('.')[2]}={value:g}" for key, value in values.items())]
        cells += ["{:.1f} ({:.1f}–{:.1f})".format(means[key] or 0, *interval(samples[key][1:])) for key in _HEADINGS]
        yield cells + ["-" if means[key] is None else f"{means[key]:.1f}" for key in _PLAIN_HEADINGS]


def main() -> None:
    parser = argparse.ArgumentParser("python -m benchmarks.paper_methods", description=__doc__)
    parser.add_argument("corpora", type=Path, nargs="+", help="folders with train.en, train.de and so on")
    parser.add_argument("--sentences", type=int, default=60, help="the first so many of each test set")
    parser.add_argument("--tuning-sentences", type=int, default=20, help="likewise of each validation set")
    parser.add_argument("--scratch", type=Path, default="results/paper-methods", help="for the runs and their cache")
    parser.add_argument("--output", type=Path, default="results/t5-small.md")
    options = parser.parse_args()
    options.scratch.mkdir(parents=True, exist_ok=True)
    header = ["method", "tuned values", *_HEADINGS.values(), *_PLAIN_HEADINGS.values()]
    parts = [
        "# The paper's twelve methods on T5-small",
        f"English to German, N = 20, one seed, on the first {options.sentences} test sentences of each corpus, with "
        f"its first {_PAIRS:,} training pairs as the datastore. "
        "Brackets hold 95% bootstrap intervals. These are not the paper's models, direction or splits.",
    ]
    for folder in options.corpora:
        measured = measure(folder, options.sentences, options.tuning_sentences, options.scratch.resolve())
        parts += [f"## {folder.name}", tabulate(_rows(*measured), header, "pipe", disable_numparse=True)]
    options.output.write_text("\n\n".join(parts) + "\n", encoding="utf-8")


if __name__ == "__main__":
    main()
